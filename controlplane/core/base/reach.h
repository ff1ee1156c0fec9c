/* Whether a node can be reached without crossing a backup link. */
#pragma once

enum reach {
	REACH_UNKNOWN, /* the first searches are under way */
	REACH_LOST,
	REACH_HELD, /* by a path that has yet to prove itself */
	REACH_GOOD,
};
