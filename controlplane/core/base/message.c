/* Each format is written down once, as a walk over its fields that either reads or writes them. */
#include "controlplane/core/base/message.h"

#include "controlplane/core/base/codec.h"

#define MESSAGE_HEAD 3
#define LIFETIME_INVALID 0xfffe
#define LIFETIME_UNBOUNDED 0xffff

/*
 * Released nodes fix the formats, so some newer things travel in fields that they pass on
 * unchanged. No other file knows where.
 */
#define BID_VOLUME_BPS 0.125F /* too small to move a weight at a released relay */
#define REPLY_CROSSES_BACKUP (UINT32_C(1) << 31) /* among the capabilities */
#define LIFETIME_TROUBLES (LIFETIME_INVALID - 8) /* plus a trouble, which reads as 109 minutes */
#define WRAPPER_FLAGS (ANNOUNCEMENT_WITHDRAWN | ANNOUNCEMENT_CREDENTIAL)
#define WRAPPED_PER_PREFIX 16 /* bytes, as an IPv6 address; the sequence is the whole's size */

_Static_assert(CREDENTIAL_BYTES_MAX <= PART_PREFIXES_MAX * WRAPPED_PER_PREFIX, "it must fit");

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

static uint16_t lifetime_tenths(const struct hop_record *record)
{
	if (record->lifetime_s * 10 < LIFETIME_TROUBLES - 1)
		return (uint16_t)lroundf(record->lifetime_s * 10);
	if (record->trouble != TROUBLE_NONE)
		return LIFETIME_TROUBLES + record->trouble;
	return isnan(record->lifetime_s) ? LIFETIME_INVALID : LIFETIME_UNBOUNDED;
}

static void lifetime_or_trouble(struct codec *codec, struct hop_record *record)
{
	uint16_t tenths = codec->writing ? lifetime_tenths(record) : 0;
	int trouble;

	INTEGER(codec, tenths);
	if (codec->writing)
		return;
	trouble = tenths - LIFETIME_TROUBLES;
	record->trouble = trouble > 0 && trouble < TROUBLE_KINDS ? trouble : TROUBLE_NONE;
	record->lifetime_s = tenths == LIFETIME_INVALID ? NAN
			     : trouble >= 0             ? INFINITY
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
	lifetime_or_trouble(codec, record);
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

static void announcement(struct codec *codec, struct announcement *announcement)
{
	if (!codec->writing)
		memset(announcement, 0, offsetof(struct announcement, prefixes));
	node_id(codec, &announcement->key.origin);
	INTEGER(codec, announcement->key.instance);
	FIELD(codec, announcement->key.part, 1);
	INTEGER(codec, announcement->sequence);
	INTEGER(codec, announcement->lifetime_s);
	INTEGER(codec, announcement->flags);
	if (announcement->key.part >= NODE_INFO_FIRST_PART) {
		bytes(codec, announcement->info_piece, sizeof(announcement->info_piece));
	} else {
		INTEGER(codec, announcement->other_instance);
		INTEGER(codec, announcement->uptime_ms);
	}
	COUNT(codec, announcement->count, PART_PREFIXES_MAX);
	for (unsigned int i = 0; i < announcement->count; i++)
		prefix(codec, &announcement->prefixes[i]);
}

void credential_wrap(struct announcement *wrapper, const struct signed_credential *credential)
{
	*wrapper = (struct announcement){
		.sequence = credential->size,

		.flags = WRAPPER_FLAGS,
		.count = howmany(credential->size, WRAPPED_PER_PREFIX),
	};
	for (size_t i = 0; i < wrapper->count; i++) {
		wrapper->prefixes[i] =
			(struct prefix){.family = 6, .length = 8 * WRAPPED_PER_PREFIX};
		memcpy(wrapper->prefixes[i].address, credential->bytes + i * WRAPPED_PER_PREFIX,
		       MIN(WRAPPED_PER_PREFIX, credential->size - i * WRAPPED_PER_PREFIX));
	}
}

bool credential_unwrap(const struct announcement *wrapper, struct signed_credential *credential)
{
	if ((wrapper->flags & WRAPPER_FLAGS) != WRAPPER_FLAGS)
		return false;
	credential->size = MIN(wrapper->sequence, wrapper->count * (uint32_t)WRAPPED_PER_PREFIX);
	for (size_t i = 0; i < wrapper->count; i++)
		memcpy(credential->bytes + i * WRAPPED_PER_PREFIX, wrapper->prefixes[i].address,
		       WRAPPED_PER_PREFIX);
	return true;
}

static void volume(struct codec *codec, float *volume_bps, bool *is_bid)
{
	float sent_bps = codec->writing && !*is_bid ? *volume_bps : BID_VOLUME_BPS;

	finite_real(codec, &sent_bps);
	if (codec->writing)
		return;
	*is_bid = sent_bps == BID_VOLUME_BPS;
	*volume_bps = *is_bid ? 0 : sent_bps;
}

static void reply_capabilities(struct codec *codec, struct probe *reply)
{
	uint32_t bits = 0;

	if (codec->writing)
		bits = reply->capabilities | (reply->crosses_backup ? REPLY_CROSSES_BACKUP : 0);
	INTEGER(codec, bits);
	if (codec->writing)
		return;
	reply->capabilities = bits & ~REPLY_CROSSES_BACKUP;
	reply->crosses_backup = bits & REPLY_CROSSES_BACKUP;
}

static void request(struct codec *codec, struct request *request)
{
	query(codec, &request->query);
	real(codec, &request->cost);
	real(codec, &request->link_cost);
	real(codec, &request->bound);
	finite_real(codec, &request->hold_us_per_cost);
	volume(codec, &request->volume_bps, &request->is_bid);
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
	COUNT(codec, request->exception_count, COST_EXCEPTIONS_MAX);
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
	reply_capabilities(codec, probe);
	volume(codec, &probe->volume_bps, &probe->is_bid);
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
