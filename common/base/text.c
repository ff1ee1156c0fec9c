#include "common/base/text.h"

#include <ctype.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define NOT_UTF8 (-1)
#define ESCAPE_SIZE sizeof("\\u0000")

/* The character at `*at`, which moves past it, or past one byte that begins none (RFC 3629). */
static int32_t next_character(const char **at)
{
	static const int32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
	const uint8_t *bytes = (const uint8_t *)(*at)++;
	const int size = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
	int32_t code = bytes[0] & (0x7f >> size);

	if (bytes[0] < 0x80)
		return bytes[0];
	if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
		return NOT_UTF8;
	for (int i = 1; i < size; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return NOT_UTF8;
		code = code << 6 | (bytes[i] & 0x3f);
	}
	if (code < least[size] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
		return NOT_UTF8;
	*at += size - 1;
	return code;
}

bool text_is_utf8(const char *text)
{
	while (*text != '\0')
		if (next_character(&text) == NOT_UTF8)
			return false;
	return true;
}

/* Unicode's controls, its Bidi_Control characters, and the line and paragraph separators. */
static bool is_control(int32_t code)
{
	return code < 0x20 || (code >= 0x7f && code <= 0x9f) || code == 0x61c || code == 0x200e ||
	       code == 0x200f || (code >= 0x2028 && code <= 0x202e) ||
	       (code >= 0x2066 && code <= 0x2069);
}

/* The next character, or its escape. */
static const char *next_printable(const char **at, char out[ESCAPE_SIZE])
{
	const char *start = *at;
	const int32_t code = next_character(at);

	if (code == NOT_UTF8)
		snprintf(out, ESCAPE_SIZE, "\\x%02x", (uint8_t)*start);
	else if (is_control(code))
		snprintf(out, ESCAPE_SIZE, "\\u%04x", (uint16_t)code);
	else
		*(char *)mempcpy(out, start, *at - start) = '\0';
	return out;
}

void text_print(FILE *out, const char *text)
{
	char one[ESCAPE_SIZE];

	while (*text != '\0')
		fputs(next_printable(&text, one), out);
}

/* Appends the text up to `until`, or as much as fits before `end`. Returns the new end of `out`. */
static char *append(char *out, const char *end, const char *text, const char *until)
{
	char one[ESCAPE_SIZE];

	*out = '\0';
	while (*text != '\0' && text != until && out + strlen(next_printable(&text, one)) < end)
		out = stpcpy(out, one);
	return out;
}

char *text_printable(char *out, size_t size, const char *text)
{
	append(out, out + size, text, NULL);
	return out;
}

int text_width(const char *text)
{
	static _Thread_local locale_t utf8;
	locale_t before;
	int width = 0;

	if (utf8 == NULL)
		utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
	before = uselocale(utf8);
	/* A character that the C library does not know yet has -1, and counts as one column. */
	while (*text != '\0')
		width += abs(wcwidth(next_character(&text)));
	uselocale(before);
	return width;
}

/* The digits of the node's id, if the word at `at` introduces one. */
static const char *id_after(const char *at)
{
	static const char *const words[] = {"node ", "neighbour "};

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		const size_t size = strlen(words[i]);

		if (strncasecmp(at, words[i], size) == 0 && isdigit((uint8_t)at[size]))
			return at + size;
	}
	return NULL;
}

char *text_named(char *out, size_t size, const char *text, struct namer namer)
{
	const char *done = text, *end = out + size;
	char *used = out, *id_end;

	for (const char *at = text; *at != '\0' && namer.name_of != NULL; at++) {
		const char *id = at == text || !isalnum((uint8_t)at[-1]) ? id_after(at) : NULL;
		const char *name =
			id != NULL ? namer.name_of(namer.context, strtoul(id, &id_end, 10)) : NULL;

		if (name == NULL)
			continue;
		used = append(used, end, done, id_end);
		used = append(append(append(used, end, " (", NULL), end, name, NULL), end, ")",
			      NULL);
		done = id_end;
	}
	append(used, end, done, NULL);
	return out;
}
