#include "controlplane/show/show_subscribers.h"

#include "controlplane/daemon/subscribers.h"

#include <arpa/inet.h>
#include <math.h>
#include <stdlib.h>

struct subscriber_sample *subscriber_samples(const struct daemon *daemon)
{
	const struct subscriber_list *list = &daemon->config->subscribers;
	struct subscriber_sample *samples = xcalloc(list->count, sizeof(*samples));

	for (uint32_t i = 0; i < list->count; i++) {
		samples[i].use = subscriber_uses()->listed[i];
		samples[i].use.id = list->by_id[i].id;
		memcpy(samples[i].plans_bps, list->by_id[i].rates_bps,
		       sizeof(samples[i].plans_bps));
		memcpy(samples[i].name, list->by_id[i].name, strlen(list->by_id[i].name));
	}
	return samples;
}

static json_t *traffic_json(const char *key, const char *name, const struct traffic_use *ways)
{
	return json_pack("{ss so so sI sI}", key, name, "down_mbps",
			 show_number(ways[DOWN].rate_bps / 1e6), "up_mbps",
			 show_number(ways[UP].rate_bps / 1e6), "down_bytes",
			 (json_int_t)ways[DOWN].bytes, "up_bytes", (json_int_t)ways[UP].bytes);
}

static json_t *plan_json(uint64_t rate_bps)
{
	return show_number(rate_bps != 0 ? (double)rate_bps / 1e6 : NAN);
}

json_t *subscriber_sample_json(const struct subscriber_sample *sample)
{
	const struct traffic_use *ways = sample->use.ways;
	json_t *row = traffic_json("name", sample->name, ways);

	json_object_update_new(row, json_pack("{so so sI sI so so}", "down_plan_mbps",
					      plan_json(sample->plans_bps[DOWN]), "up_plan_mbps",
					      plan_json(sample->plans_bps[UP]), "down_drops",
					      (json_int_t)ways[DOWN].drops, "up_drops",
					      (json_int_t)ways[UP].drops, "down_delay_ms",
					      show_number(ways[DOWN].delay_us / 1e3), "up_delay_ms",
					      show_number(ways[UP].delay_us / 1e3)));
	return row;
}

static int heaviest_first(const void *left, const void *right)
{
	const struct subscriber_sample *a = left, *b = right;

	return use_compare(&a->use, &b->use) ?: strcmp(a->name, b->name);
}

json_t *show_subscribers(const struct daemon *daemon)
{
	const struct msg_uses *hosts = &subscriber_uses()->hosts;
	const uint32_t count = daemon->config->subscribers.count;
	struct subscriber_sample *samples = subscriber_samples(daemon);
	json_t *listed = json_array(), *others = json_array();
	char text[INET6_ADDRSTRLEN];

	qsort(samples, count, sizeof(*samples), heaviest_first);
	for (uint32_t i = 0; i < count; i++)
		json_array_append_new(listed, subscriber_sample_json(&samples[i]));
	free(samples);
	for (const struct msg_subscriber_use *each = hosts->each; each < hosts->each + hosts->count;
	     each++) {
		inet_ntop(each->host.family == 4 ? AF_INET : AF_INET6, each->host.address, text,
			  sizeof(text));
		json_array_append_new(others, traffic_json("address", text, each->ways));
	}
	return json_pack("{so so}", "subscribers", listed, "hosts", others);
}
