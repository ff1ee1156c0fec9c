/* Whether a node can be reached without crossing a backup link. */
#pragma once

enum reach {
	REACH_UNKNOWN, /* the first searches are under way */
	REACH_LOST,
	REACH_HELD, /* only by a path that is held back after a failure */
	REACH_GOOD,
};
