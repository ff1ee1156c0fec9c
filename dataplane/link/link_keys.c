#include "dataplane/link/link_keys.h"

#include "dataplane/base/control.h"
#include "dataplane/base/rcu.h"

#include <stdlib.h>

static struct echo_keys *keys[NEIGHBORS_MAX + 1];

static struct {
	uint32_t serial;
	uint64_t counter; /* of our echoes */
	uint64_t vouched;
} serials[NEIGHBORS_MAX + 1];

static struct {
	uint64_t true_echoes[NEIGHBORS_MAX + 1];
} __rte_cache_aligned per_worker[WORKERS_MAX];

enum drop link_keys_check(const struct worker *worker, uint16_t link, struct wire_header *echo,
			  const struct echo_key **key)
{
	struct echo_keys *present = LOAD_ACQUIRE(keys[link]);
	uint64_t *count = &per_worker[worker->index].true_echoes[link];
	enum drop fault;

	*key = NULL;
	if (present == NULL)
		return DROP_NONE;
	fault = echo_check(present, echo, worker->now_us, key);
	if (fault == DROP_NONE)
		STORE(*count, *count + 1);
	return fault;
}

static void replace(uint16_t link, struct echo_keys *next)
{
	struct echo_keys *before = keys[link];

	STORE_RELEASE(keys[link], next);
	if (before == NULL)
		return;
	rcu_synchronize();
	explicit_bzero(before, sizeof(*before));
	free(before);
}

void link_keys_set(uint16_t link, const struct msg_link_key *update, int64_t now_us)
{
	struct echo_keys *next = NULL;

	serials[link].serial = update->serial;
	/* A neighbour that is forgotten and found again has the same key, and the old window. */
	if (keys[link] == NULL)
		serials[link].counter = now_us;
	if (update->present) {
		next = xcalloc_lines(sizeof(*next));
		echo_keys_init(next, update->key, keys[link]);
	}
	replace(link, next);
}

void link_keys_forget(uint16_t link)
{
	serials[link].serial = 0;
	replace(link, NULL);
}

struct msg_link_key link_keys_describe(uint16_t link, struct hop hop)
{
	return (struct msg_link_key){hop, serials[link].serial, keys[link] != NULL};
}

size_t link_keys_tag(uint16_t link, struct wire_header *echo, size_t size)
{
	return keys[link] != NULL ? echo_tag(keys[link], echo, ++serials[link].counter) : size;
}

void link_keys_vouch(uint16_t link)
{
	serials[link].vouched++;
}

uint64_t link_keys_heard(uint16_t link, const struct port *port, uint64_t unchecked)
{
	if (keys[link] == NULL)
		return unchecked;
	/* An idle link on a crowded channel has only hellos, and nobody is there to check them. */
	if (port->config->channel != 0 && !control_is_attached())
		return unchecked;
	return serials[link].vouched + WORKERS_SUM(per_worker, true_echoes[link]);
}
