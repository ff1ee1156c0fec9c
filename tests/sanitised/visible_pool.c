/*
 * ThreadSanitizer cannot see into DPDK's libraries, so a buffer that one thread frees and another
 * takes would look shared. In its builds, the packet pool uses this driver: a stack under a lock.
 */
#include <dlfcn.h>
#include <pthread.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_mempool.h>
#include <rte_rcu_qsbr.h>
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

/* Nor can it see a defer queue read the workers' counters, so they are read again in plain sight.
 */
static void free_visibly(void *context, void *element, unsigned int count)
{
	const struct rte_rcu_qsbr_dq_parameters *queue = context;

	for (uint32_t i = 0; i < queue->v->max_threads; i++)
		(void)__atomic_load_n(&queue->v->qsbr_cnt[i].cnt, __ATOMIC_ACQUIRE);
	queue->free_fn(queue->p, element, count);
}

struct rte_rcu_qsbr_dq *rte_rcu_qsbr_dq_create(const struct rte_rcu_qsbr_dq_parameters *params)
{
	__typeof__(rte_rcu_qsbr_dq_create) *library = dlsym(RTLD_NEXT, __func__);
	struct rte_rcu_qsbr_dq_parameters wrapped = *params;

	wrapped.free_fn = free_visibly;
	wrapped.p = memcpy(malloc(sizeof(*params)), params, sizeof(*params));
	return library(&wrapped);
}

/* DPDK's own plain reads of words that it shares on purpose: a ring's tails, and a cached token. */
const char *__tsan_default_suppressions(void); /* NOLINT: the sanitiser chose the name */
__attribute__((visibility("default"))) const char *__tsan_default_suppressions(void) /* NOLINT */
{
	return "race_top:^rte_ring_count$\nrace_top:^rte_ring_empty$\n"
	       "race_top:^rte_rcu_qsbr_check$\n";
}
