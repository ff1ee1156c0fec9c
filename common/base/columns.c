#include "common/base/columns.h"

#include "common/base/util.h"

#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define COLUMNS_MAX 16
#define CELL_SIZE 256

static void format_scalar(char *cell, size_t size, const json_t *value, enum column_kind kind)
{
	if (json_is_string(value))
		snprintf(cell, size, "%s", json_string_value(value));
	else if (json_is_boolean(value))
		snprintf(cell, size, "%s", json_is_true(value) ? "yes" : "no");
	else if (!json_is_number(value))
		snprintf(cell, size, "-");
	else if (kind == COLUMN_PERCENT)
		snprintf(cell, size, "%.1f%%", 100 * json_number_value(value));
	else
		snprintf(cell, size, "%.*f", kind == COLUMN_DECIMAL ? 2 : 0,
			 json_number_value(value));
}

static void format_cell(char cell[CELL_SIZE], const struct column *column, const json_t *row)
{
	const json_t *value = json_object_get(row, column->key), *item;
	size_t used = 0, i;

	if (row == NULL)
		snprintf(cell, CELL_SIZE, "%s", column->title);
	else
		format_scalar(cell, CELL_SIZE, value, column->kind);
	json_array_foreach(value, i, item) {
		if (i > 0 && used + 2 < CELL_SIZE)
			cell[used++] = ' ';
		format_scalar(cell + used, CELL_SIZE - used, item, column->kind);
		used = strlen(cell);
	}
}

/* Names may be in any script, and some scripts take two places for a character. */
static int display_width(const char *text)
{
	static locale_t utf8;
	wchar_t wide[CELL_SIZE];
	locale_t before;
	size_t length;
	int width;

	if (utf8 == NULL)
		utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
	before = uselocale(utf8);
	length = mbstowcs(wide, text, CELL_SIZE);
	width = length != (size_t)-1 ? wcswidth(wide, length) : -1;
	uselocale(before);
	return width >= 0 ? width : (int)strlen(text);
}

static void print_row(const struct column *columns, const int *widths, const json_t *row,
		      const char *indent)
{
	for (size_t c = 0; columns[c].key != NULL; c++) {
		bool left = columns[c].kind == COLUMN_TEXT, last = columns[c + 1].key == NULL;
		char cell[CELL_SIZE];
		int padding;

		format_cell(cell, &columns[c], row);
		padding = widths[c] - display_width(cell);
		printf("%s%*s%s%*s", c > 0 ? "  " : indent, left ? 0 : padding, "", cell,
		       left && !last ? padding : 0, "");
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
			char cell[CELL_SIZE];

			format_cell(cell, &columns[c], json_array_get(rows, i));
			widths[c] = MAX(widths[c], display_width(cell));
		}
	}
	print_row(columns, widths, NULL, indent);
	json_array_foreach(rows, i, row)
		print_row(columns, widths, row, indent);
}
