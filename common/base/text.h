/* Users' text, such as a node's name, on its way to a terminal or a log. */
#pragma once

#include "common/base/util.h"

#include <stdio.h>

bool text_is_utf8(const char *text);

/*
 * Writes the text so that it cannot steer a terminal or reorder what follows it. Control and
 * bidirectional formatting characters become \uXXXX, as in JSON, and bytes that are not UTF-8 \xXX.
 */
void text_print(FILE *out, const char *text);

/* The same into a buffer, which it returns. What does not fit is cut between characters. */
char *text_printable(char *out, size_t size, const char *text);

/* The columns that printable text takes in a terminal. */
int text_width(const char *text);

struct namer {
	const char *(*name_of)(const void *context, unsigned long node); /* NULL if it has none */
	const void *context;
};

/* As text_printable(), with " (name)" after each "node 7" or "neighbour 7" that has one. */
char *text_named(char *out, size_t size, const char *text, struct namer namer);
