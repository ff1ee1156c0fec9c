/* How a path set divides its traffic: the `split` of a rule. */
#pragma once

enum split {
	SPLIT_FLOW,
	SPLIT_FLOWLET,
	SPLIT_PACKET,
	SPLIT_BOND, /* in a rule only: its set splits by flowlet, and bonds always */
};

/* Whether a set numbers packets, so that one flow can take several paths. */
enum bond_mode {
	BOND_NEVER,
	BOND_IF_IT_PAYS,
	BOND_ALWAYS,
};
