#include "dataplane/kernel/trie.h"

#include <stdlib.h>

static unsigned int common_length(const struct prefix *a, const struct prefix *b)
{
	const unsigned int most = MIN(a->length, b->length);

	for (unsigned int at = 0; 8 * at < most; at++) {
		const unsigned int differ = a->address[at] ^ b->address[at];

		if (differ != 0)
			return MIN(most, 8 * at + __builtin_clz(differ << 24));
	}
	return most;
}

static struct trie_node **branch_towards(struct trie_node *node, const struct prefix *prefix)
{
	const unsigned int bit = node->prefix.length;

	return &node->children[prefix->address[bit / 8] >> (7 - bit % 8) & 1];
}

static struct trie_node *node_for(const struct prefix *prefix, unsigned int length)
{
	struct trie_node *node = xcalloc(1, sizeof(*node));

	node->prefix = prefix_make(prefix->family, prefix->address, length);
	return node;
}

struct trie_node *trie_get(struct trie_node *root, const struct prefix *prefix)
{
	struct trie_node *node = root;

	while (node->prefix.length < prefix->length) {
		struct trie_node **branch = branch_towards(node, prefix), *child = *branch;
		const unsigned int common =
			child != NULL ? common_length(&child->prefix, prefix) : prefix->length;

		if (child == NULL || common < child->prefix.length) {
			*branch = node_for(prefix, common);
			if (child != NULL)
				*branch_towards(*branch, &child->prefix) = child;
		}
		node = *branch;
	}
	return node;
}

struct trie_node *trie_find(struct trie_node *root, const struct prefix *prefix)
{
	struct trie_node *node = root;

	while (node != NULL && node->prefix.length < prefix->length)
		node = *branch_towards(node, prefix);
	return node != NULL && memcmp(&node->prefix, prefix, sizeof(*prefix)) == 0 ? node : NULL;
}

bool trie_overlaps(const struct trie_node *node, const struct prefix *prefix)
{
	return common_length(&node->prefix, prefix) == MIN(node->prefix.length, prefix->length);
}

static bool is_needed(const struct trie_node *node)
{
	return node->routes != NULL || node->target != 0 || node->next_hop != 0 || node->martian ||
	       node->local || node->neighbor || node->detoured ||
	       (node->children[0] != NULL && node->children[1] != NULL) ||
	       (node->crowded && (node->children[0] != NULL || node->children[1] != NULL));
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than an address has bits */
void trie_prune(struct trie_node *root, const struct prefix *prefix)
{
	for (int side = 0; side < 2; side++) {
		struct trie_node *child = root->children[side];

		if (child == NULL || !trie_overlaps(child, prefix))
			continue;
		trie_prune(child, prefix);
		if (is_needed(child))
			continue;
		root->children[side] = child->children[child->children[0] == NULL];
		free(child);
	}
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than an address has bits */
void trie_walk(struct trie_node *node, void (*visit)(struct trie_node *node, void *context),
	       void *context)
{
	if (node == NULL)
		return;
	visit(node, context);
	trie_walk(node->children[0], visit, context);
	trie_walk(node->children[1], visit, context);
}
