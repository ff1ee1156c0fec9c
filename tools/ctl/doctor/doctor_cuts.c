/* Hopcroft and Tarjan's search for cut vertices, which here also counts what each would cut off. */
#include "tools/ctl/doctor/doctor_cuts.h"

#include "common/wire/wire.h"
#include "tools/ctl/doctor/findings.h"

#include <stdlib.h>

struct arc {
	struct vertex *to;
	struct arc *next;
};

/* One of the pieces that a node's loss would leave. */
struct piece {
	unsigned int size;
	const struct vertex *member;
};

struct vertex {
	struct arc *arcs; /* those that the search has yet to follow */
	struct vertex *parent;
	unsigned int order,
		low;        /* when it was reached, from 1; the earliest that it leads back to */
	unsigned int size;  /* of its subtree */
	unsigned int below; /* the nodes of its subtree that it alone joins to the others */
	struct piece pieces[2]; /* the two largest */
	unsigned int cut_off;   /* the nodes outside the largest */
	uint16_t id;
};

static void add_piece(struct vertex *vertex, struct piece piece)
{
	if (piece.size > vertex->pieces[0].size) {
		vertex->pieces[1] = vertex->pieces[0];
		vertex->pieces[0] = piece;
	} else if (piece.size > vertex->pieces[1].size) {
		vertex->pieces[1] = piece;
	}
}

static struct vertex *go_back(const struct vertex *child)
{
	struct vertex *parent = child->parent;

	if (parent == NULL)
		return NULL;
	parent->size += child->size;
	parent->low = MIN(parent->low, child->low);
	if (child->low >= parent->order) {
		parent->below += child->size;
		add_piece(parent, (struct piece){child->size, child});
	}
	return parent;
}

static void search(struct vertex *at)
{
	unsigned int reached = at->order = at->low = at->size = 1;

	while (at != NULL) {
		struct vertex *to = at->arcs != NULL ? at->arcs->to : NULL;

		if (to == NULL) {
			at = go_back(at);
			continue;
		}
		at->arcs = at->arcs->next;
		if (to->order != 0) {
			at->low = MIN(at->low, to->order);
			continue;
		}
		to->parent = at;
		to->order = to->low = ++reached;
		to->size = 1;
		at = to;
	}
}

static struct vertex *vertex_at(struct vertex *vertices, const json_t *row, const char *key)
{
	const uint16_t id = strtoul(text_at(row, key), NULL, 10);

	vertices[id].id = id;
	return &vertices[id];
}

static void join(struct vertex *vertices, struct arc *arcs, const json_t *links)
{
	const json_t *link;
	size_t i;

	json_array_foreach(links, i, link) {
		struct vertex *ends[] = {vertex_at(vertices, link, "source"),
					 vertex_at(vertices, link, "target")};

		if (strcmp(text_at(json_object_get(link, "properties"), "state"), "down") == 0)
			continue;
		for (int side = 0; side < 2; side++) {
			*arcs = (struct arc){ends[1 - side], ends[side]->arcs};
			ends[side]->arcs = arcs++;
		}
	}
}

static int by_harm(const void *first, const void *second)
{
	const struct vertex *a = *(struct vertex *const *)first,
			    *b = *(struct vertex *const *)second;

	return a->cut_off != b->cut_off ? (int)b->cut_off - (int)a->cut_off : a->id - b->id;
}

static void report(json_t *findings, struct vertex **cuts, size_t count, bool may_lack_links)
{
	json_t *found = json_array();

	qsort(cuts, count, sizeof(struct vertex *), by_harm);
	for (size_t i = 0; i < count; i++)
		find(found, ADVICE,
		     json_sprintf(
			     "add a link that goes round it, such as one from node %u to node %u",
			     cuts[i]->pieces[1].member->id, cuts[i]->pieces[0].member->id),
		     "the loss of node %u would cut the mesh in two, with %u node%s cut off%s",
		     cuts[i]->id, cuts[i]->cut_off, cuts[i]->cut_off == 1 ? "" : "s",
		     may_lack_links ? ", unless silent nodes have links that are not known" : "");
	find_some(findings, found, "nodes whose loss would cut the mesh");
}

static bool has_silent_nodes(const json_t *graph)
{
	const json_t *node;
	size_t i, silent = 0;

	json_array_foreach(json_object_get(graph, "nodes"), i, node)
		silent += strcmp(text_at(json_object_get(node, "properties"), "state"), "silent") ==
			  0;
	return silent > 1;
}

void doctor_check_cuts(json_t *findings, const json_t *graph)
{
	const json_t *links = json_object_get(graph, "links");
	struct vertex *vertices = xcalloc(UINT16_MAX + 1, sizeof(*vertices));
	struct arc *arcs = xcalloc(2 * json_array_size(links), sizeof(*arcs));
	struct vertex **cuts = xcalloc(NODE_ID_MAX, sizeof(struct vertex *));
	struct vertex *root = vertex_at(vertices, graph, "router_id");
	size_t count = 0;

	join(vertices, arcs, links);
	search(root);
	for (struct vertex *at = vertices + 1; at <= vertices + NODE_ID_MAX; at++) {
		if (at->below == 0)
			continue;
		add_piece(at, (struct piece){root->size - 1 - at->below, at->parent});
		at->cut_off = root->size - 1 - at->pieces[0].size;
		if (at->cut_off > 0)
			cuts[count++] = at;
	}
	report(findings, cuts, count, has_silent_nodes(graph));
	free(cuts);
	free(arcs);
	free(vertices);
}
