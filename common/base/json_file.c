#include "common/base/json_file.h"

#include "common/base/text_file.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* Jansson names only the token that it met. This names the likely mistake, such as a comment. */
static const char *likely_cause(const json_error_t *failure, const char *text, size_t size)
{
	size_t at = MIN((size_t)MAX(failure->position, 0), size);
	char last;

	switch (json_error_code(failure)) {
	case json_error_duplicate_key:
		return "; give each key once";
	case json_error_invalid_utf8:
		return "; save the file as UTF-8";
	case json_error_null_character:
		return "; text cannot hold a NUL character, so remove it";
	default:
		break;
	}
	if (at == 0)
		return size == 0 ? "; the file is empty" : "";
	if (strstr(failure->text, "'NaN'") != NULL || strstr(failure->text, "'Infinity'") != NULL)
		return "; JSON has only finite numbers, so give one or leave the key out";
	last = text[--at];
	if (last == '/' || last == '#')
		return "; JSON has no comments, so remove this one";
	if (last == '`')
		return "; remove the lines of backticks that were pasted with the text";
	while (at > 0 && isspace((unsigned char)text[at - 1]))
		at--;
	if ((last == '}' || last == ']') && at > 0 && text[at - 1] == ',')
		return "; remove the trailing comma before it";
	return "";
}

json_t *json_file_parse(const char *file, const char *text, size_t size, struct error *error)
{
	json_error_t failure;
	json_t *root = json_loadb(text, size, JSON_REJECT_DUPLICATES, &failure);

	if (root == NULL)
		error_set(error, "%s: line %d, column %d: %s%s", file, failure.line, failure.column,
			  failure.text, likely_cause(&failure, text, size));
	return root;
}

static json_t *load(const char *file, size_t most_bytes, struct error *error)
{
	size_t size;
	char *text = text_file_load_up_to(file, most_bytes, &size, error);
	json_t *root = text != NULL ? json_file_parse(file, text, size, error) : NULL;

	free(text);
	return root;
}

json_t *json_file_load(const char *file, struct error *error)
{
	return load(file, TEXT_FILE_MAX_BYTES, error);
}

json_t *json_file_load_large(const char *file, struct error *error)
{
	return load(file, 64 << 20, error);
}

void json_file_print(FILE *out, const void *json)
{
	json_dumpf(json, out, JSON_INDENT(2));
	fputc('\n', out);
}

int json_file_save(const char *file, const json_t *json, struct error *error)
{
	return file_replace(file, 0644, json_file_print, json, error);
}
