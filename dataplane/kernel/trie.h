/*
 * A path-compressed binary trie of one family's prefixes, with what is known of each. It holds the
 * Internet's million, where an insertion into a sorted `struct table` would move megabytes.
 * The mirror's thread only.
 */
#pragma once

#include "common/base/address.h"

struct trie_node {
	struct prefix prefix;

	/* Only in the main table */
	bool martian : 1;  /* by martians.c */
	bool local : 1;    /* the local table has a route for it */
	bool neighbor : 1; /* of a host on an edge port */
	bool detoured : 1;
	bool crowded : 1;  /* the FIB had no room for what is inside, so it is the kernel's */
	bool charged : 1;  /* its entry counts against the kernel's share of the FIB */
	bool lost : 1;     /* its target cannot be reached */
	uint8_t kind;      /* enum route_kind, with the target */
	uint32_t target;   /* from the control plane */
	uint32_t next_hop; /* its entry in the FIB, if it has one */

	struct rib_route *routes;
	struct trie_node *children[2];
};

/* A root is the prefix of length 0. Both return the prefix's node; trie_find() may give NULL. */
struct trie_node *trie_get(struct trie_node *root, const struct prefix *prefix);
struct trie_node *trie_find(struct trie_node *root, const struct prefix *prefix);

/* Whether either prefix covers the other. */
bool trie_overlaps(const struct trie_node *node, const struct prefix *prefix);

/* Frees the needless nodes that overlap the prefix. */
void trie_prune(struct trie_node *root, const struct prefix *prefix);

/* Visits the node and all below it, in the order of addresses. */
void trie_walk(struct trie_node *node, void (*visit)(struct trie_node *node, void *context),
	       void *context);
