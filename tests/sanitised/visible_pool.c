/*
 * ThreadSanitizer cannot see into DPDK's libraries, so a buffer that one thread frees and another
 * takes would look shared. In its builds, the packet pool uses this driver: a stack under a lock.
 */
#include <pthread.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_mempool.h>
#include <stdlib.h>

#define NAME "visible"

struct stack {
	pthread_mutex_t lock;
	unsigned int count;
	void *objects[];
};

static int create(struct rte_mempool *pool)
{
	struct stack *stack = calloc(1, sizeof(*stack) + pool->size * sizeof(void *));

	pool->pool_data = stack;
	return stack != NULL ? -pthread_mutex_init(&stack->lock, NULL) : -ENOMEM;
}

static int put(struct rte_mempool *pool, void *const *objects, unsigned int count)
{
	struct stack *stack = pool->pool_data;

	pthread_mutex_lock(&stack->lock);
	memcpy(stack->objects + stack->count, objects, count * sizeof(void *));
	stack->count += count;
	pthread_mutex_unlock(&stack->lock);
	return 0;
}

static int get(struct rte_mempool *pool, void **objects, unsigned int count)
{
	struct stack *stack = pool->pool_data;
	int result = -ENOBUFS;

	pthread_mutex_lock(&stack->lock);
	if (stack->count >= count) {
		stack->count -= count;
		memcpy(objects, stack->objects + stack->count, count * sizeof(void *));
		result = 0;
	}
	pthread_mutex_unlock(&stack->lock);
	return result;
}

static unsigned int available(const struct rte_mempool *pool)
{
	struct stack *stack = pool->pool_data;
	unsigned int count;

	pthread_mutex_lock(&stack->lock);
	count = stack->count;
	pthread_mutex_unlock(&stack->lock);
	return count;
}

static const struct rte_mempool_ops driver = {
	.name = NAME, .alloc = create, .enqueue = put, .dequeue = get, .get_count = available};

RTE_MEMPOOL_REGISTER_OPS(driver)

/* Takes the place of the library's. */
const char *rte_mbuf_best_mempool_ops(void)
{
	return NAME;
}

/* DPDK's own plain reads of words that it shares on purpose: a ring's tails, and a cached token. */
const char *__tsan_default_suppressions(void); /* NOLINT: the sanitiser chose the name */
__attribute__((visibility("default"))) const char *__tsan_default_suppressions(void) /* NOLINT */
{
	return "race_top:^rte_ring_count$\nrace_top:^rte_ring_empty$\n"
	       "race_top:^rte_rcu_qsbr_check$\n";
}
