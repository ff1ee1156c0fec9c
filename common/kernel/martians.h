/* Addresses that are never a forwarded packet's source or destination. */
#pragma once

#include "common/base/address.h"

/* Gives the list's prefix at `index`. Returns false beyond its end. */
bool martian_prefix(size_t index, struct prefix *prefix);

/* Whether it is one of the list's, exactly. */
bool is_martian_prefix(const struct prefix *prefix);
