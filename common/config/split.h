/* How a path set divides its traffic: the `split` of a rule. */
#pragma once

enum split {
	SPLIT_FLOW,
	SPLIT_FLOWLET,
	SPLIT_PACKET,
};
