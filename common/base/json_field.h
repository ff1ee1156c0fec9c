/*
 * Typed reading of a JSON document, with errors that name the file and the path.
 *
 * The first error sticks and later reads return harmless values, so a loader is a flat list of
 * reads with one check at the end. An absent field reads as the fallback.
 */
#pragma once

#include "common/base/log.h"

#include <jansson.h>

struct document {
	const char *file;
	struct error *error;
	bool failed;
	json_t *origins; /* of values that were merged in from other files, or NULL */
};

struct field {
	struct document *document;
	json_t *value; /* NULL if absent */
	char path[128];
	const char *file; /* that it was written in */
};

/* A NULL-terminated list of names. */
#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

struct field field_root(struct document *document, json_t *root);
struct field field_member(struct field object, const char *key);
struct field field_required(struct field object, const char *key);
struct field field_item(struct field array, size_t index);

/* Add a value from another file, whose errors will name that. `index` is its place in that list. */
void field_insert(struct field object, const char *key, json_t *value, const char *file);
void field_append(struct field array, json_t *value, const char *file, size_t index);

void field_fail(struct field field, const char *format, ...) PRINTF_LIKE(2);

/* Whether it is an object. A key that is not in `keys` is an error, unless that is NULL. */
bool field_object(struct field field, const char *const *keys);

/* The number of items, or 0. */
size_t field_array(struct field field, size_t most);

int64_t field_integer(struct field field, int64_t least, int64_t most, int64_t fallback);
double field_number(struct field field, double least, double most, double fallback);
bool field_boolean(struct field field, bool fallback);

/* Text that is not empty and has no control characters. It belongs to the document. */
const char *field_string(struct field field, size_t most_bytes, const char *fallback);

/* The index of the string in `choices`. */
int field_choice(struct field field, const char *const *choices, int fallback);

/* Edits, ignoring case, that turn one word into the other. Swapping two letters is one edit. */
size_t edit_distance(const char *a, const char *b);

/* Writes `did you mean "x"?` if a choice is near to `word`, and then lists the choices. */
void suggest(char *text, size_t size, const char *word, const char *const *choices);
