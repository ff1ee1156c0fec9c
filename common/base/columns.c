#include "common/base/columns.h"

#include "common/base/text.h"

#include <stdlib.h>
#include <string.h>

#define COLUMNS_MAX 16

/* Of a list in one cell: the longest path. */
#define ITEMS_MAX 32

static struct namer node_namer;

void columns_name_nodes(struct namer namer)
{
	node_namer = namer;
}

/* NetJSON has its ids as text. */
static void print_name(FILE *cell, const json_t *id)
{
	const char *name = node_namer.name_of(
		node_namer.context, json_is_string(id) ? strtoul(json_string_value(id), NULL, 10)
						       : (unsigned long)json_integer_value(id));

	if (name == NULL)
		return;
	fputs(" (", cell);
	text_print(cell, name);
	fputc(')', cell);
}

static void print_scalar(FILE *cell, const json_t *value, enum column_kind kind)
{
	if (json_is_string(value))
		text_print(cell, json_string_value(value));
	else if (json_is_boolean(value))
		fputs(json_is_true(value) ? "yes" : "no", cell);
	else if (!json_is_number(value))
		fputc('-', cell);
	else if (kind == COLUMN_PERCENT)
		fprintf(cell, "%.1f%%", 100 * json_number_value(value));
	else
		fprintf(cell, "%.*f",
			kind == COLUMN_DEGREES   ? 5
			: kind == COLUMN_DECIMAL ? 2
						 : 0,
			json_number_value(value));
	if (kind == COLUMN_NODE && node_namer.name_of != NULL)
		print_name(cell, value);
}

/* A key with dots reaches into the objects inside the row. */
static const json_t *value_at(const json_t *row, const char *key)
{
	for (const char *dot; (dot = strchr(key, '.')) != NULL; key = dot + 1)
		row = json_object_getn(row, key, dot - key);
	return json_object_get(row, key);
}

/* The caller frees it. */
static char *format_cell(const struct column *column, const json_t *row)
{
	const json_t *value = value_at(row, column->key), *item;
	char *text;
	size_t size, i;
	FILE *cell = open_memstream(&text, &size);

	if (row == NULL)
		fputs(column->title, cell);
	else if (json_array_size(value) == 0)
		print_scalar(cell, value, column->kind);
	json_array_foreach(value, i, item) {
		if (i > 0)
			fputc(' ', cell);
		if (i == ITEMS_MAX) {
			fprintf(cell, "and %zu more", json_array_size(value) - i);
			break;
		}
		print_scalar(cell, item, column->kind);
	}
	fclose(cell);
	return text;
}

static void print_row(const struct column *columns, const int *widths, const json_t *row,
		      const char *indent)
{
	for (size_t c = 0; columns[c].key != NULL; c++) {
		bool left = columns[c].kind == COLUMN_TEXT || columns[c].kind == COLUMN_NODE;
		bool last = columns[c + 1].key == NULL;
		char *cell = format_cell(&columns[c], row);
		int padding = widths[c] - text_width(cell);

		printf("%s%*s%s%*s", c > 0 ? "  " : indent, left ? 0 : padding, "", cell,
		       left && !last ? padding : 0, "");
		free(cell);
	}
	putchar('\n');
}

void columns_print(const struct column *columns, const json_t *rows, const char *indent)
{
	int widths[COLUMNS_MAX] = {0};
	const json_t *row;
	size_t i;

	for (size_t c = 0; columns[c].key != NULL; c++) {
		/* The row after the last is NULL, and stands for the titles. */
		for (i = 0; i <= json_array_size(rows); i++) {
			char *cell = format_cell(&columns[c], json_array_get(rows, i));
			int width = text_width(cell);

			widths[c] = MAX(widths[c], width);
			free(cell);
		}
	}
	print_row(columns, widths, NULL, indent);
	json_array_foreach(rows, i, row)
		print_row(columns, widths, row, indent);
}
