#pragma once

#include "common/config/config.h"

/* What on this box stands in a tunnel port's way. `state` holds the node's answers to `show`. */
void doctor_check_tunnel(json_t *findings, const struct port_config *port, const json_t *state);
