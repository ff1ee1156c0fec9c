/* The doctor's search for cut nodes, against taking each node out in turn. */
#include "tests/unit/base/unit.h"
#include "tools/ctl/doctor/doctor_cuts.h"
#include "tools/ctl/doctor/findings.h"

#include <stdio.h>

#define NODES 10

static bool joined[NODES + 1][NODES + 1];

/* The set of nodes that `from` reaches without passing `lost`. */
static unsigned int reach(unsigned int from, unsigned int lost)
{
	unsigned int reached = 1U << from;

	for (unsigned int round = 0; round < NODES; round++)
		for (unsigned int a = 1; a <= NODES; a++)
			for (unsigned int b = 1; b <= NODES; b++)
				reached |= (unsigned int)((reached >> a & 1) && joined[a][b] &&
							  b != lost)
					   << b;
	return reached;
}

static int cut_off_by(unsigned int lost)
{
	const unsigned int mesh = reach(1, 0);
	int largest = 0;

	for (unsigned int node = 1; node <= NODES; node++)
		if (node != lost && (mesh >> node & 1))
			largest = MAX(largest, __builtin_popcount(reach(node, lost)));
	return mesh >> lost & 1 ? __builtin_popcount(mesh) - 1 - largest : 0;
}

static json_t *invent_graph(uint64_t *random)
{
	json_t *links = json_array();

	memset(joined, 0, sizeof(joined));
	for (unsigned int left = below(random, 2 * NODES); left > 0; left--) {
		const unsigned int a = below(random, NODES),
				   b = (a + 1 + below(random, NODES - 1)) % NODES;
		const bool works = below(random, 8) > 0;

		joined[b + 1][a + 1] = joined[a + 1][b + 1] |= works;
		json_array_append_new(links, json_pack("{so so s{ss}}", "source",
						       json_sprintf("%u", a + 1), "target",
						       json_sprintf("%u", b + 1), "properties",
						       "state", works ? "up" : "down"));
	}
	return json_pack("{ss so}", "router_id", "1", "links", links);
}

TEST(every_cut_node_is_found_with_what_it_cuts_off)
{
	for (uint64_t seed = 1; seed <= 300; seed++) {
		uint64_t random = seed;
		json_t *graph = invent_graph(&random), *findings = json_array();
		size_t expected = 0;
		char *text, wanted[128];

		doctor_check_cuts(findings, graph);
		text = json_dumps(findings, 0);
		for (unsigned int node = 1; node <= NODES; node++) {
			const int cut_off = cut_off_by(node);

			snprintf(wanted, sizeof(wanted),
				 "loss of node %u would cut the mesh in two, with %d node", node,
				 cut_off);
			assert_int_equal(strstr(text, wanted) != NULL, cut_off > 0);
			expected += cut_off > 0;
		}
		assert_int_equal(json_array_size(findings), expected);
		free(text);
		json_decref(findings);
		json_decref(graph);
	}
}

RUN(T(every_cut_node_is_found_with_what_it_cuts_off))
