/* Values that several sections of a configuration have. */
#pragma once

#include "common/base/address.h"
#include "common/base/json_field.h"

struct prefix config_read_prefix(struct field field);
uint64_t config_read_rate(struct field mbps); /* in bit/s, or 0 if it is absent */
