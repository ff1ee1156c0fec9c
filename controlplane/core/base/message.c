/* Each format is written down once, as a walk over its fields that either reads or writes them. */
#include "controlplane/core/base/message.h"

#include "controlplane/core/base/codec.h"

#define MESSAGE_HEAD 3
#define LIFETIME_INVALID 0xfffe
#define LIFETIME_UNBOUNDED 0xffff

static void route(struct codec *codec, struct route *route, uint16_t origin)
{
	COUNT(codec, route->count, ROUTE_MAX_HOPS);
	for (unsigned int i = 0; i < route->count; i++) {
		struct hop *hop = &route->hops[i];

		node_id(codec, &hop->node);
		INTEGER(codec, hop->tx_port);
		INTEGER(codec, hop->rx_port);
		require(codec, hop->node != origin);
		for (unsigned int j = 0; j < i; j++)
			require(codec, route->hops[j].node != hop->node);
	}
}

static void lifetime(struct codec *codec, float *seconds)
{
	uint16_t tenths = LIFETIME_INVALID;

	if (codec->writing && !isnan(*seconds))
		tenths = *seconds * 10 < LIFETIME_INVALID ? (uint16_t)lroundf(*seconds * 10)
							  : LIFETIME_UNBOUNDED;
	INTEGER(codec, tenths);
	if (!codec->writing)
		*seconds = tenths == LIFETIME_INVALID     ? NAN
			   : tenths == LIFETIME_UNBOUNDED ? INFINITY
							  : (float)tenths / 10;
}

static void record(struct codec *codec, struct hop_record *record)
{
	float rate_bps = codec->writing ? (float)record->rate_bps : 0;

	finite_real(codec, &rate_bps);
	require(codec, rate_bps >= 1);
	if (!codec->writing)
		record->rate_bps = rate_bps;
	real(codec, &record->cost);
	INTEGER(codec, record->delay_us);
	INTEGER(codec, record->flows);
	scaled(codec, &record->utilisation, 4096, 2);
	INTEGER(codec, record->queue_packets);
	INTEGER(codec, record->users);
	INTEGER(codec, record->channel);
	INTEGER(codec, record->mtu);
	lifetime(codec, &record->lifetime_s);
	scaled(codec, &record->loss, 255, 1);
	scaled(codec, &record->drops, 255, 1);
	INTEGER(codec, record->state);
	small_share(codec, &record->flow_loss);
	require(codec, record->state <= LINK_DOWN);
}

/* The parameter that is number `position` among its policy's, or -1. */
static int parameter_at(unsigned int policy, unsigned int position)
{
	for (int i = 0; i < PARAMETER_COUNT; i++)
		if (parameter_specs[i].policy == policy && position-- == 0)
			return i;
	return -1;
}

/* Only values that differ from their defaults are sent. */
static void parameters(struct codec *codec, unsigned int policy, struct parameters *parameters)
{
	uint8_t positions[UINT8_MAX] = {0}, count = 0;
	int index;

	if (!codec->writing)
		*parameters = parameters_default();
	for (uint8_t at = 0; codec->writing && (index = parameter_at(policy, at)) >= 0; at++)
		if (parameters->values[index] != parameter_specs[index].fallback)
			positions[count++] = at;
	INTEGER(codec, count);
	for (unsigned int i = 0; i < count && !codec->failed; i++) {
		uint8_t position = codec->writing ? positions[i] : 0;
		uint64_t bits = 0;
		double value;

		INTEGER(codec, position);
		index = parameter_at(policy, position);
		if (codec->writing)
			memcpy(&bits, &parameters->values[index], sizeof(bits));
		INTEGER(codec, bits);
		memcpy(&value, &bits, sizeof(value));
		if (!codec->writing && index >= 0 && !isnan(value))
			parameters->values[index] = CLAMP(value, parameter_specs[index].least,
							  parameter_specs[index].most);
	}
}

static void query(struct codec *codec, struct route_query *query)
{
	node_id(codec, &query->origin);
	INTEGER(codec, query->set);
	INTEGER(codec, query->serial);
	INTEGER(codec, query->run);
	INTEGER(codec, query->flags);
	INTEGER(codec, query->hold_s);
	INTEGER(codec, query->round_trip_ms);
	INTEGER(codec, query->policy);
	parameters(codec, query->policy, &query->parameters);
	route(codec, &query->route, query->origin);
}

static void hello(struct codec *codec, struct hello *hello)
{
	INTEGER(codec, hello->capabilities);
	INTEGER(codec, hello->digest);
	INTEGER(codec, hello->interval_ms);
	INTEGER(codec, hello->flags);
	scaled(codec, &hello->airtime, 4096, 2);
	finite_real(codec, &hello->tx_bps);
}

static void prefix(struct codec *codec, struct prefix *prefix)
{
	INTEGER(codec, prefix->family);
	INTEGER(codec, prefix->length);
	require(codec, (prefix->family == 4 || prefix->family == 6) &&
			       prefix->length <= 8 * address_size(prefix->family));
	if (codec->failed)
		return;
	bytes(codec, prefix->address, (prefix->length + 7) / 8);
	if (!codec->writing)
		*prefix = prefix_make(prefix->family, prefix->address, prefix->length);
}

static void announcement(struct codec *codec, struct announcement *announcement)
{
	if (!codec->writing)
		announcement->key.zero = 0;
	node_id(codec, &announcement->key.origin);
	INTEGER(codec, announcement->key.instance);
	FIELD(codec, announcement->key.part, 1);
	INTEGER(codec, announcement->sequence);
	INTEGER(codec, announcement->lifetime_s);
	INTEGER(codec, announcement->flags);
	INTEGER(codec, announcement->other_instance);
	INTEGER(codec, announcement->uptime_ms);
	COUNT(codec, announcement->count, PART_PREFIXES_MAX);
	for (unsigned int i = 0; i < announcement->count; i++)
		prefix(codec, &announcement->prefixes[i]);
}

static void request(struct codec *codec, struct request *request)
{
	query(codec, &request->query);
	real(codec, &request->cost);
	real(codec, &request->link_cost);
	real(codec, &request->bound);
	finite_real(codec, &request->hold_us_per_cost);
	finite_real(codec, &request->volume_bps);
	finite_real(codec, &request->typical_share);
	INTEGER(codec, request->copies);
	INTEGER(codec, request->replies);
	INTEGER(codec, request->wait_ms);
	COUNT(codec, request->target_count, TARGETS_MAX);
	for (unsigned int i = 0; i < request->target_count; i++)
		node_id(codec, &request->targets[i]);
	COUNT(codec, request->avoid_count, AVOID_MAX);
	for (unsigned int i = 0; i < request->avoid_count; i++)
		INTEGER(codec, request->avoid[i]);
	COUNT(codec, request->exception_count, EXCEPTIONS_MAX);
	for (unsigned int i = 0; i < request->exception_count; i++) {
		node_id(codec, &request->exceptions[i].node);
		real(codec, &request->exceptions[i].link_cost);
	}
}

static void probe(struct codec *codec, struct probe *probe, bool is_reply)
{
	query(codec, &probe->query);
	INTEGER(codec, probe->position);
	require(codec, probe->position < probe->query.route.count);
	if (!is_reply || codec->failed)
		return;
	INTEGER(codec, probe->capabilities);
	finite_real(codec, &probe->volume_bps);
	real(codec, &probe->arrival_cost);
	for (unsigned int i = probe->position + 1; i < probe->query.route.count; i++)
		record(codec, &probe->records[i]);
}

static void notice(struct codec *codec, struct notice *notice)
{
	node_id(codec, &notice->origin);
	INTEGER(codec, notice->set);
	INTEGER(codec, notice->kind);
	route(codec, &notice->route, notice->origin);
	INTEGER(codec, notice->position);
	require(codec, notice->position + 1U < notice->route.count);
	record(codec, &notice->record);
}

static void credential(struct codec *codec, struct signed_credential *credential)
{
	INTEGER(codec, credential->size);
	require(codec, credential->size <= sizeof(credential->bytes));
	if (!codec->failed)
		bytes(codec, credential->bytes, credential->size);
}

/* Returns false for a type that it does not know. */
static bool body(struct codec *codec, struct message *message)
{
	switch (message->type) {
	case MESSAGE_HELLO:
		hello(codec, &message->hello);
		return true;
	case MESSAGE_CHALLENGE:
	case MESSAGE_RESPONSE:
		INTEGER(codec, message->nonce);
		return true;
	case MESSAGE_ANNOUNCEMENT:
		announcement(codec, &message->announcement);
		return true;
	case MESSAGE_SUMMARY:
	case MESSAGE_CREDENTIAL_SUMMARY:
		for (int i = 0; i < SUMMARY_BUCKETS; i++)
			INTEGER(codec, message->summary[i]);
		return true;
	case MESSAGE_REQUEST:
		request(codec, &message->request);
		return true;
	case MESSAGE_PROBE:
	case MESSAGE_REPLY:
		probe(codec, &message->probe, message->type == MESSAGE_REPLY);
		return true;
	case MESSAGE_NOTICE:
		notice(codec, &message->notice);
		return true;
	case MESSAGE_CREDENTIAL:
		credential(codec, &message->credential);
		return true;
	}
	return false;
}

void message_set_extension_number(struct message *message, uint32_t number)
{
	uint32_t number_be = htobe32(number);

	memcpy(message->extension, &number_be, sizeof(number_be));
	message->extension_size = sizeof(number_be);
}

uint32_t message_extension_number(const struct message *message)
{
	uint32_t number_be = 0;

	if (message->extension_size >= sizeof(number_be))
		memcpy(&number_be, message->extension, sizeof(number_be));
	return be32toh(number_be);
}

size_t message_encode(const struct message *message, uint8_t *out, size_t room)
{
	struct codec codec = {.at = out, .end = out + room, .writing = true};
	size_t size;

	number(&codec, 0, MESSAGE_HEAD);
	body(&codec, (struct message *)message);
	bytes(&codec, (void *)message->extension, message->extension_size);
	if (codec.failed)
		return 0;
	size = codec.at - out;
	codec.at = out;
	number(&codec, message->type, 1);
	number(&codec, size - MESSAGE_HEAD, 2);
	return size;
}

enum decoded message_decode(struct message *message, const uint8_t **in, const uint8_t *end)
{
	struct codec codec = {.at = (uint8_t *)*in, .end = end};
	size_t size, rest;

	message_begin(message, number(&codec, 0, 1));
	size = number(&codec, 0, 2);
	if (codec.failed || size > (size_t)(end - codec.at)) {
		*in = end;
		return DECODED_MALFORMED;
	}
	*in = codec.end = codec.at + size;
	if (!body(&codec, message))
		return DECODED_UNKNOWN;
	rest = codec.end - codec.at;
	if (rest <= EXTENSION_MAX) {
		message->extension_size = rest;
		bytes(&codec, message->extension, rest);
	}
	return codec.failed ? DECODED_MALFORMED : DECODED_OK;
}
