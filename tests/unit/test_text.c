#include "common/base/text.h"
#include "tests/unit/base/unit.h"

#include <jansson.h>

static const char *name_of(const void *context, unsigned long node)
{
	return node == 7 ? context : NULL;
}

TEST(names_follow_ids_and_nothing_else)
{
	char out[128];

	assert_string_equal(
		text_named(out, sizeof(out),
			   "Node 7: neighbour 7, node 70, inode 7, port 7, node 7",
			   (struct namer){name_of, "node 7\n"}),
		"Node 7 (node 7\\u000a): neighbour 7 (node 7\\u000a), node 70, inode 7, port 7, "
		"node 7 (node 7\\u000a)");
}

TEST(widths_are_a_terminals)
{
	assert_int_equal(text_width("mill"), 4);
	assert_int_equal(text_width("丘の上"), 6);
	assert_int_equal(text_width("e\u0301"), 1);
}

/* Jansson is the judge of what is UTF-8. */
TEST(any_bytes_become_printable_utf8_that_fits)
{
	static const uint8_t edges[] = {0x1b, 'a',  0x7f, 0x80, 0x8f, 0x90, 0x9b, 0xa0, 0xae,
					0xbf, 0xc0, 0xc2, 0xe0, 0xe2, 0xed, 0xf0, 0xf4, 0xf5};
	uint64_t random = 1;

	for (int round = 0; round < 50000; round++) {
		const size_t size = 1 + below(&random, 40);
		char text[8] = {0}, again[64], *out = malloc(size);
		json_t *json;

		for (unsigned int i = below(&random, sizeof(text)); i > 0; i--)
			text[i - 1] = (char)edges[below(&random, sizeof(edges))];
		json = json_string(text);
		assert_int_equal(text_is_utf8(text), json != NULL);
		assert_true(text_is_utf8(text_printable(out, size, text)));
		assert_string_equal(text_printable(again, sizeof(again), out), out);
		assert_null(strpbrk(out, "\x1b\x7f"));
		assert_null(strstr(out, "\xc2\x9b"));
		json_decref(json);
		free(out);
	}
}

RUN(T(names_follow_ids_and_nothing_else), T(widths_are_a_terminals),
    T(any_bytes_become_printable_utf8_that_fits))
