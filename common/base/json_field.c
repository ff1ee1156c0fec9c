#include "common/base/json_field.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define WORD_MAX 48

size_t edit_distance(const char *a, const char *b)
{
	size_t rows = strnlen(a, WORD_MAX), columns = strnlen(b, WORD_MAX);
	size_t cost[WORD_MAX + 1][WORD_MAX + 1];

	for (size_t i = 0; i <= rows; i++) {
		for (size_t j = 0; j <= columns; j++) {
			if (i == 0 || j == 0) {
				cost[i][j] = i + j;
				continue;
			}
			cost[i][j] =
				cost[i - 1][j - 1] + (tolower((unsigned char)a[i - 1]) != b[j - 1]);
			cost[i][j] = MIN(cost[i][j], MIN(cost[i - 1][j], cost[i][j - 1]) + 1);
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
				cost[i][j] = MIN(cost[i][j], cost[i - 2][j - 2] + 1);
		}
	}
	return cost[rows][columns];
}

static void append(char *text, size_t size, const char *format, ...) PRINTF_LIKE(3);

static void append(char *text, size_t size, const char *format, ...)
{
	size_t used = strlen(text);
	va_list args;

	va_start(args, format);
	vsnprintf(text + used, size - used, format, args);
	va_end(args);
}

void suggest(char *text, size_t size, const char *word, const char *const *choices)
{
	size_t least = strlen(word) / 3 + 2;
	const char *nearest = NULL;

	for (size_t i = 0; choices[i] != NULL; i++) {
		bool begins = strlen(word) > 2 && strncasecmp(word, choices[i], strlen(word)) == 0;
		size_t distance = begins ? 1 : edit_distance(word, choices[i]);

		if (distance < least) {
			least = distance;
			nearest = choices[i];
		}
	}
	text[0] = '\0';
	if (nearest != NULL)
		append(text, size, "did you mean \"%s\"? ", nearest);
	append(text, size, "(valid: %s", choices[0] != NULL ? choices[0] : "none");
	for (size_t i = 1; choices[0] != NULL && choices[i] != NULL; i++)
		append(text, size, ", %s", choices[i]);
	append(text, size, ")");
}

static int index_of(const char *word, const char *const *choices)
{
	for (int i = 0; choices[i] != NULL; i++)
		if (strcmp(word, choices[i]) == 0)
			return i;
	return -1;
}

void field_fail(struct field field, const char *format, ...)
{
	struct document *document = field.document;
	char cause[512];
	va_list args;

	if (document->failed)
		return;
	va_start(args, format);
	vsnprintf(cause, sizeof(cause), format, args);
	va_end(args);
	document->failed = true;
	error_set(document->error, "%s: %s: %s", field.file,
		  field.path[0] != '\0' ? field.path : "top level", cause);
}

struct field field_root(struct document *document, json_t *root)
{
	return (struct field){.document = document, .value = root, .file = document->file};
}

/* Values are no keys, since every `true` is the same one. So it goes by their container. */
static json_t *origins_in(struct field container, bool make)
{
	json_t **all = &container.document->origins;
	char address[32];

	if (*all == NULL && !make)
		return NULL;
	*all = *all != NULL ? *all : json_object();
	snprintf(address, sizeof(address), "%p", (void *)container.value);
	if (make && json_object_get(*all, address) == NULL)
		json_object_set_new(*all, address,
				    json_is_array(container.value) ? json_array() : json_object());
	return json_object_get(*all, address);
}

void field_insert(struct field object, const char *key, json_t *value, const char *file)
{
	json_object_set(object.value, key, value);
	json_object_set_new(origins_in(object, true), key, json_string_nocheck(file));
}

void field_append(struct field array, json_t *value, const char *file, size_t index)
{
	json_t *origins = origins_in(array, true);

	while (json_array_size(origins) < json_array_size(array.value))
		json_array_append_new(origins, json_null());
	json_array_append(array.value, value);
	json_array_append_new(origins, json_pack("[oi]", json_string_nocheck(file), (int)index));
}

struct field field_member(struct field object, const char *key)
{
	object.file =
		json_string_value(json_object_get(origins_in(object, false), key)) ?: object.file;
	object.value = json_object_get(object.value, key);
	append(object.path, sizeof(object.path), "%s%s", object.path[0] != '\0' ? "." : "", key);
	return object;
}

struct field field_required(struct field object, const char *key)
{
	struct field member = field_member(object, key);

	if (member.value == NULL)
		field_fail(member, "missing; add \"%s\"", key);
	return member;
}

struct field field_item(struct field array, size_t index)
{
	const json_t *origin = json_array_get(origins_in(array, false), index);

	array.value = json_array_get(array.value, index);
	if (json_is_array(origin)) {
		array.file = json_string_value(json_array_get(origin, 0));
		index = json_integer_value(json_array_get(origin, 1));
	}
	append(array.path, sizeof(array.path), "[%zu]", index);
	return array;
}

/* Whether there is a value to read. One of the wrong type is an error. */
static bool present(struct field field, bool right_type, const char *expected)
{
	static const char *const found[] = {
		[JSON_OBJECT] = "an object",      [JSON_ARRAY] = "a list",
		[JSON_STRING] = "text in quotes", [JSON_INTEGER] = "a number",
		[JSON_REAL] = "a number",         [JSON_TRUE] = "true",
		[JSON_FALSE] = "false",           [JSON_NULL] = "null",
	};

	if (field.value != NULL && !right_type)
		field_fail(field, "must be %s, not %s", expected, found[json_typeof(field.value)]);
	return field.value != NULL && !field.document->failed;
}

bool field_object(struct field field, const char *const *keys)
{
	const char *key;
	json_t *value;

	if (!present(field, json_is_object(field.value), "an object"))
		return false;
	json_object_foreach(field.value, key, value) {
		char advice[384];

		if (keys == NULL || index_of(key, keys) >= 0)
			continue;
		suggest(advice, sizeof(advice), key, keys);
		field_fail(field_member(field, key), "unknown key; %s", advice);
		return false;
	}
	return true;
}

size_t field_array(struct field field, size_t most)
{
	if (!present(field, json_is_array(field.value), "a list"))
		return 0;
	if (json_array_size(field.value) <= most)
		return json_array_size(field.value);
	field_fail(field, "has %zu items, and the limit is %zu", json_array_size(field.value),
		   most);
	return 0;
}

double field_number(struct field field, double least, double most, double fallback)
{
	double number = json_number_value(field.value);

	if (!present(field, json_is_number(field.value), "a number"))
		return fallback;
	if (number >= least && number <= most)
		return number;
	field_fail(field, "%.10g is out of range; use %.10g to %.10g", number, least, most);
	return fallback;
}

int64_t field_integer(struct field field, int64_t least, int64_t most, int64_t fallback)
{
	double number = field_number(field, (double)least, (double)most, (double)fallback);

	if (number == floor(number))
		return (int64_t)number;
	field_fail(field, "%.10g is not a whole number", number);
	return fallback;
}

bool field_boolean(struct field field, bool fallback)
{
	return present(field, json_is_boolean(field.value), "true or false")
		       ? json_is_true(field.value)
		       : fallback;
}

const char *field_string(struct field field, size_t most_bytes, const char *fallback)
{
	const char *text = json_string_value(field.value);

	if (!present(field, text != NULL, "text in quotes") || text == NULL)
		return fallback;
	if (text[0] == '\0' || strlen(text) > most_bytes)
		field_fail(field, "must be 1 to %zu bytes long", most_bytes);
	for (const char *c = text; *c != '\0'; c++)
		if (iscntrl((unsigned char)*c))
			field_fail(field, "contains a control character; remove it");
	return field.document->failed ? fallback : text;
}

int field_choice(struct field field, const char *const *choices, int fallback)
{
	const char *word = field_string(field, 256, NULL);
	char advice[384];

	if (word == NULL)
		return fallback;
	if (index_of(word, choices) >= 0)
		return index_of(word, choices);
	suggest(advice, sizeof(advice), word, choices);
	field_fail(field, "\"%s\" is not known; %s", word, advice);
	return fallback;
}
