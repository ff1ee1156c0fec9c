/* The routes that this node puts into the kernel. The mirror's thread only. */
#pragma once

#include "dataplane/kernel/rib.h"

void own_routes_init(struct mnl_socket *requests, uint16_t self);

/* Whether remote prefixes get guards, which outlast them. Returns whether that has changed. */
bool own_routes_fail_closed(bool wanted);

/* Nearly the worst, so that the operator's routes win, and different for two nodes on one box. */
uint32_t own_metric(void);

/* Whether the mesh leads the prefix to another node, or this node announces it. */
bool is_remote(uint32_t target);
bool is_own(uint32_t target);

/* Whether the address is in a prefix that this node announces, other than a default route. */
bool is_own_network(const struct prefix *address);

bool is_own_rule(const struct nlmsghdr *rule);

/* Chooses the source address of the node's own packets again, and gives it to our routes. */
void own_routes_choose_source(bool v4);

/* Adds or removes the node's route in the main table. `mesh_around`: a wider one leads there. */
void own_routes_update(const struct trie_node *node, bool mesh_around);

/* Whether the kernel sends the prefix into the mesh, once our routes are as they should be. */
bool own_routes_lead_into_mesh(const struct trie_node *node, bool mesh_around);

/* Routes all of a family into the mesh in a table of our own, or stops doing so. */
void own_routes_set_default(uint32_t table, bool v4, bool present);

/* Removes all but the guards, since braid0 may stay. */
void own_routes_clear(void);
