/* Nodes' names and locations, in answers and in requests. */
#pragma once

#include "controlplane/daemon/daemon.h"

/* The `show` subject. */
json_t *show_names(const struct daemon *daemon);

/* Adds "node_names", which maps ids to names, to an answer, unless no node has one. Returns it. */
json_t *show_with_names(const struct daemon *daemon, json_t *answer);

/* Adds "label" and "properties.location" to a NetJSON node, as far as the node info has them. */
void show_info_in_graph(json_t *node, const struct node_info *info);

/* An id, or a name that one node has. 0 if the field is absent or fails. */
uint16_t read_node(const struct daemon *daemon, struct field field);
