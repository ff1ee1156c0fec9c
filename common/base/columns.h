/* Prints a list of JSON objects as an aligned table. */
#pragma once

#include <jansson.h>

enum column_kind {
	COLUMN_TEXT,
	COLUMN_INTEGER,
	COLUMN_DECIMAL,
	COLUMN_PERCENT,
	COLUMN_DEGREES,
	COLUMN_NODE, /* ids, each with its name if columns_name_nodes() knows one */
};

/* A list of columns ends with one that has no key. */
struct column {
	const char *key;
	const char *title;
	enum column_kind kind;
};

struct namer;

void columns_name_nodes(struct namer namer);
void columns_print(const struct column *columns, const json_t *rows, const char *indent);
