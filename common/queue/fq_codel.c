#include "common/queue/fq_codel.h"

#include <stdlib.h>

/* An idle node stays until its turn has passed, so that it is not new with each packet. */
#define IDLE_NODES_A_PACKET 1

/* Beyond this, newcomers wait their turn, or an endless row of them would starve the others. */
#define NEW_CHILDREN_BELOW 1024

enum level {
	LEVEL_FLOW,
	LEVEL_HOST,
	LEVEL_SUBSCRIBER,
	LEVEL_CLASS,
	LEVELS
};

static const unsigned int bits_below[LEVELS] = {0, FQ_FLOW_BITS, FQ_FLOW_BITS + FQ_HOST_BITS,
						FQ_FLOW_BITS + FQ_HOST_BITS + FQ_SUBSCRIBER_BITS};

struct fq_pool *fq_pool_create(uint32_t limit_packets)
{
	struct fq_pool *pool = xcalloc(1, sizeof(*pool));

	pool->size = pool->spare = (LEVELS + IDLE_NODES_A_PACKET) * (limit_packets + 1);
	pool->bucket_shift = __builtin_clzll(pool->size);
	pool->nodes = xcalloc(pool->size, sizeof(struct fq_node));
	pool->buckets = xcalloc((UINT64_MAX >> pool->bucket_shift) + 1, sizeof(struct fq_node *));
	pool->shed_us = pool->flooded_until_us = LONG_AGO;
	return pool;
}

void fq_pool_destroy(struct fq_pool *pool)
{
	if (pool == NULL)
		return;
	free(pool->nodes);
	free(pool->buckets);
	free(pool);
}

void fq_init(struct fq_codel *queue, struct fq_pool *pool, uint32_t id,
	     const struct fq_hooks *hooks)
{
	*queue = (struct fq_codel){.codel.hooks = *hooks, .pool = pool, .salt = mix64(id)};
	codel_set_target(&queue->codel, FQ_TARGET_US);
	TAILQ_INIT(&queue->root.new_children);
	TAILQ_INIT(&queue->root.old_children);
}

static uint64_t name_of(uint64_t key, enum level level)
{
	return (key >> bits_below[level]) * LEVELS + level;
}

static bool is_flow(const struct fq_node *node)
{
	return node->name % LEVELS == LEVEL_FLOW;
}

static struct fq_node **bucket_of(const struct fq_codel *queue, uint64_t name)
{
	const uint64_t mixed = (name ^ queue->salt) * UINT64_C(0x9e3779b97f4a7c15);

	return &queue->pool->buckets[mixed >> queue->pool->bucket_shift];
}

static struct fq_node *find(const struct fq_codel *queue, uint64_t name)
{
	struct fq_node *node = *bucket_of(queue, name);

	while (node != NULL && (node->name != name || node->queue != queue))
		node = node->chain;
	return node;
}

static struct fq_list *list_of(const struct fq_node *node)
{
	return node->is_new ? &node->parent->new_children : &node->parent->old_children;
}

static struct fq_node *first_child(const struct fq_node *parent)
{
	return TAILQ_FIRST(&parent->new_children) ?: TAILQ_FIRST(&parent->old_children);
}

static struct fq_node *add_child(struct fq_codel *queue, struct fq_node *parent, uint64_t name)
{
	struct fq_pool *pool = queue->pool;
	struct fq_node *node = pool->free ?: &pool->nodes[pool->used++];
	struct fq_node **bucket = bucket_of(queue, name);

	pool->free = node->chain;
	pool->spare--;
	*node = (struct fq_node){name,
				 queue,
				 *bucket,
				 parent,
				 .deficit = FQ_QUANTUM,
				 .is_new = parent->children++ < NEW_CHILDREN_BELOW,
				 .flow = {0}};
	*bucket = node;
	if (!is_flow(node)) {
		TAILQ_INIT(&node->new_children);
		TAILQ_INIT(&node->old_children);
		node->fattest = NULL;
		node->children = 0;
	}
	TAILQ_INSERT_TAIL(list_of(node), node, entry);
	return node;
}

static void release_childless(struct fq_node *node)
{
	struct fq_pool *pool = node->queue->pool;
	struct fq_node **at = bucket_of(node->queue, node->name);

	TAILQ_REMOVE(list_of(node), node, entry);
	node->parent->children--;
	if (node->parent->fattest == node)
		node->parent->fattest = NULL;
	while (*at != node)
		at = &(*at)->chain;
	*at = node->chain;
	node->queue = NULL;
	node->chain = pool->free;
	pool->free = node;
	pool->spare++;
}

/* The first of the node's descendants that has no child, or else itself. */
static struct fq_node *first_childless(struct fq_node *node)
{
	while (!is_flow(node) && node->children > 0)
		node = first_child(node);
	return node;
}

/* For a node without a backlog. */
static void release(struct fq_node *node)
{
	while (node->queue != NULL)
		release_childless(first_childless(node));
}

static void release_all_idle(struct fq_pool *pool)
{
	for (struct fq_node *node = pool->nodes; node < pool->nodes + pool->used; node++)
		if (node->backlog == 0)
			release(node);
}

/* Makes the flow's node, and those above it that are missing. */
static __attribute__((noinline)) struct fq_node *add_flow(struct fq_codel *queue, uint64_t key)
{
	struct fq_node *node = NULL;
	enum level level = LEVEL_HOST;

	if (queue->pool->spare < LEVELS)
		release_all_idle(queue->pool);
	while (level < LEVELS && (node = find(queue, name_of(key, level))) == NULL)
		level++;
	for (node = node ?: &queue->root; level-- > LEVEL_FLOW;)
		node = add_child(queue, node, name_of(key, level));
	return node;
}

/* Clears the key's mark, unless its subscriber has priority. */
static uint64_t check_mark(struct fq_codel *queue, uint64_t key, uint32_t length, int64_t now_us)
{
	const uint64_t mark = fq_key(true, 0, 0, 0);
	const size_t slot = mix64(name_of(key, LEVEL_SUBSCRIBER) ^ queue->salt);

	return priority_admits(&queue->priority, &queue->pool->senders[slot % FQ_PRIORITY_SLOTS],
			       length, now_us)
		       ? key
		       : key & ~mark;
}

bool fq_enqueue(struct fq_codel *queue, struct fq_packet *packet, uint64_t key, int64_t now_us)
{
	const uint32_t length = packet->length;
	struct fq_node *node;
	bool was_idle;

	if (key >> bits_below[LEVEL_CLASS] != 0)
		key = check_mark(queue, key, length, now_us);
	node = find(queue, name_of(key, LEVEL_FLOW)) ?: add_flow(queue, key);
	was_idle = node->backlog == 0;
	codel_enqueue(&queue->codel, &node->flow, packet, now_us);
#pragma GCC unroll 4
	for (int level = 0; level < LEVELS; level++, node = node->parent) {
		/* A light flow's one packet must not make it a suspect. */
		if (node->backlog > 0 && (node->parent->fattest == NULL ||
					  node->backlog >= node->parent->fattest->backlog))
			node->parent->fattest = node;
		node->backlog += length;
	}
	node->backlog += length;
	return was_idle;
}

/* Takes a change of the flow's backlog up the tree, with the bytes that it has sent. */
static void settle(struct fq_node *flow, uint32_t sent)
{
	const uint32_t gone = flow->backlog - flow->flow.backlog;
	struct fq_node *node = flow;

#pragma GCC unroll 4
	for (int level = 0; level < LEVELS; level++, node = node->parent) {
		node->backlog -= gone;
		node->deficit -= (int32_t)sent;
	}
	node->backlog -= gone;
}

/* Deficit round robin. The parent has a backlog. */
static inline struct fq_node *next_child(struct fq_node *parent)
{
	for (;;) {
		struct fq_node *node = first_child(parent);

		if (node->deficit > 0 && node->backlog > 0)
			return node;
		if (node->deficit > 0 && !node->is_new) {
			release(node);
			continue;
		}
		node->deficit += node->deficit <= 0 ? FQ_QUANTUM : 0;
		TAILQ_REMOVE(list_of(node), node, entry);
		node->is_new = false;
		TAILQ_INSERT_TAIL(&parent->old_children, node, entry);
	}
}

struct fq_packet *fq_dequeue(struct fq_codel *queue, int64_t now_us)
{
	struct fq_packet *packet = NULL;

	while (packet == NULL && queue->root.backlog > 0) {
		struct fq_node *node = &queue->root;

#pragma GCC unroll 4
		for (int level = 0; level < LEVELS; level++)
			node = next_child(node);
		packet = codel_dequeue(&queue->codel, &node->flow, now_us);
		settle(node, packet != NULL ? packet->length : 0);
	}
	return packet;
}

struct fq_node *fq_waiting(const struct fq_codel *queue, uint64_t key)
{
	struct fq_node *flow = find(queue, name_of(key, LEVEL_FLOW));

	return flow != NULL && flow->backlog > 0 ? flow : NULL;
}

void fq_resize_last(struct fq_node *flow, uint32_t length)
{
	flow->flow.backlog += length - flow->flow.tail->length;
	flow->flow.tail->length = length;
	settle(flow, 0);
}

static bool is_fat(const struct fq_node *node)
{
	return (uint64_t)node->backlog * node->parent->children >= node->parent->backlog;
}

/* One with no less than the mean. The very fattest would take a search, and soon shows itself. */
static struct fq_node *fat_child(struct fq_node *parent)
{
	struct fq_node *node = parent->fattest;

	if (node != NULL && is_fat(node))
		return node;
	TAILQ_FOREACH(node, &parent->old_children, entry)
		if (is_fat(node))
			return parent->fattest = node;
	for (node = TAILQ_FIRST(&parent->new_children); !is_fat(node);)
		node = TAILQ_NEXT(node, entry);
	return parent->fattest = node;
}

static void drop_head(struct fq_node *flow, enum drop reason)
{
	codel_drop_head(&flow->queue->codel, &flow->flow, reason);
	settle(flow, 0);
}

static struct fq_node *fat_flow(struct fq_codel *queue)
{
	struct fq_node *node = &queue->root;

	for (int level = 0; level < LEVELS; level++)
		node = fat_child(node);
	return node;
}

void fq_shed(struct fq_codel *queue, int64_t now_us)
{
	struct fq_pool *pool = queue->pool;
	struct fq_node *node = fat_flow(queue);
	const uint32_t flow = node->name / LEVELS % (1U << FQ_FLOW_BITS);

	drop_head(node, DROP_queue_full);
	if (!fq_is_flooded(pool, now_us) && now_us - pool->shed_us < FQ_OVERFLOWS_US) {
		for (size_t slot = 0; slot < FQ_FLOOD_SLOTS; slot++)
			STORE(pool->flooders[slot], 0);
		STORE(pool->flooded_until_us, now_us + FQ_FLOOD_US);
	}
	STORE(pool->flooders[flow % FQ_FLOOD_SLOTS], fq_flood_tag(flow));
	pool->shed_us = now_us;
	/* Or the next search would have to walk past it. */
	while (node->backlog == 0 && node->parent != NULL) {
		struct fq_node *parent = node->parent;

		release(node);
		node = parent;
	}
}

void fq_clear(struct fq_codel *queue, enum drop reason)
{
	while (queue->root.children > 0) {
		struct fq_node *node = first_childless(first_child(&queue->root));

		while (is_flow(node) && node->backlog > 0)
			drop_head(node, reason);
		release(node);
	}
}
