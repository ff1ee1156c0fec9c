#include "controlplane/core/survey/survey_message.h"

#include "controlplane/core/base/codec.h"
#include "controlplane/core/identity/trust.h"

#define LABEL "braid survey 1"
#define CONTEXT_MAX (sizeof(LABEL) + 2 + sizeof(struct wire_hop) * ROUTE_MAX_HOPS)

#define HEAD_BYTES (22 + VERSION_SIZE)

_Static_assert(WIRE_HEADER_SIZE(ROUTE_MAX_HOPS) + HEAD_BYTES + ANSWER_ROOM +
			       (size_t)KEYS_MAX * TAG_BYTES + SIGNATURE_BYTES <=
		       MESH_MTU_MAX,
	       "an answer fits a frame");

/* The payload's first two bytes say what follows its body. */
struct proofs {
	uint8_t tag_count;
	uint8_t signature_count;
};

static void link_report(struct codec *codec, struct link_report *link)
{
	node_id(codec, &link->hop.node);
	INTEGER(codec, link->hop.tx_port);
	INTEGER(codec, link->hop.rx_port);
	INTEGER(codec, link->state);
	INTEGER(codec, link->verdict);
	INTEGER(codec, link->flags);
	INTEGER(codec, link->channel);
	INTEGER(codec, link->instance);
	INTEGER(codec, link->delay_us);
	finite_real(codec, &link->rate_bps);
	finite_real(codec, &link->tx_bps);
	finite_real(codec, &link->most_bps);
	scaled(codec, &link->load, 4096, 2);
	scaled(codec, &link->loss, UINT16_MAX, 2);
	text(codec, link->port, sizeof(link->port));
	require(codec, link->state <= LINK_DOWN && link->rate_bps >= 1);
	if (!codec->writing && link->verdict > RATE_TOO_LOW)
		link->verdict = RATE_PLAUSIBLE;
}

static void history_query(struct codec *codec, struct history_query *query)
{
	FIELD(codec, query->now_s, 5);
	INTEGER(codec, query->since_s);
	INTEGER(codec, query->until_s);
	INTEGER(codec, query->neighbor);
	INTEGER(codec, query->points);
	require(codec, query->until_s < query->since_s && query->since_s <= HISTORY_SPAN_MAX_S &&
			       query->points <= HISTORY_POINTS_MAX);
}

static void history_part(struct codec *codec, struct survey_message *message)
{
	INTEGER(codec, message->whole_size);
	INTEGER(codec, message->part_size);
	require(codec, message->part_size <= PART_BYTES);
	if (!codec->failed)
		bytes(codec, message->part, message->part_size);
}

static void fault(struct codec *codec, struct fault *fault)
{
	INTEGER(codec, fault->count);
	INTEGER(codec, fault->node);
	text(codec, fault->subject, sizeof(fault->subject));
}

static void faults(struct codec *codec, struct faults *faults)
{
	uint8_t count = 0, kind = 0;
	struct fault unknown;

	for (unsigned int i = 0; i < FAULT_COUNT; i++)
		count += faults->of[i].count > 0;
	INTEGER(codec, count);
	for (; count > 0 && !codec->failed; count--, kind++) {
		while (codec->writing && faults->of[kind].count == 0)
			kind++;
		INTEGER(codec, kind);
		fault(codec, kind < FAULT_COUNT ? &faults->of[kind] : &unknown);
	}
}

/* It follows the links, where release 0.2.0 neither writes nor reads anything. */
static void appendix(struct codec *codec, struct survey_message *message)
{
	if (!codec->writing && codec->at == codec->end)
		return;
	for (unsigned int i = 0; i < message->count; i++) {
		struct link_report *link = &message->links[i];

		INTEGER(codec, link->faults);
		finite_real(codec, &link->configured_bps);
		finite_real(codec, &link->usual_bps);
		scaled(codec, &link->data_loss, UINT16_MAX, 2);
	}
	faults(codec, &message->faults);
}

static void body(struct codec *codec, struct survey_message *message)
{
	INTEGER(codec, message->kind);
	INTEGER(codec, message->survey);
	INTEGER(codec, message->serial);
	INTEGER(codec, message->first);
	if (message->kind == HISTORY_QUESTION)
		history_query(codec, &message->query);
	if (message->kind == HISTORY_PART)
		history_part(codec, message);
	if (message->kind == SURVEY_QUESTION || message->kind == HISTORY_QUESTION ||
	    message->kind == HISTORY_PART)
		return;
	INTEGER(codec, message->total);
	INTEGER(codec, message->encryption);
	text(codec, message->version, sizeof(message->version));
	COUNT(codec, message->count, ANSWER_LINKS_MAX);
	for (unsigned int i = 0; i < message->count; i++) {
		link_report(codec, &message->links[i]);
		require(codec, message->links[i].hop.node != message->source);
	}
	appendix(codec, message);
	require(codec,
		message->kind == SURVEY_ANSWER && message->first + message->count <= UINT16_MAX);
}

/* What the tags cover before the payload. With it, a copy on another route is refused. */
static uint8_t *write_context(uint8_t *out, uint16_t source, const struct route *route)
{
	out = mempcpy(out, LABEL, strlen(LABEL));
	out = mempcpy(out, &(uint16_t){htobe16(source)}, sizeof(source));
	*out++ = route->count;
	for (unsigned int i = 0; i < route->count; i++) {
		const struct wire_hop hop = hop_to_wire(route->hops[i]);

		out = mempcpy(out, &hop, sizeof(hop));
	}
	return out;
}

size_t survey_message_send(struct core_env *env, const struct neighbors *neighbors,
			   const struct survey_message *message)
{
	const struct keyring *keys = &env->settings.keys;
	const struct trust *trust = env->settings.trust;
	uint8_t data[CONTEXT_MAX + FRAME_MAX];
	uint8_t *payload = write_context(data, message->source, &message->route), *end;
	struct codec codec = {payload, data + sizeof(data), .writing = true};

	bytes(&codec, &(struct proofs){keys->count, trust != NULL}, sizeof(struct proofs));
	body(&codec, (struct survey_message *)message);
	if (codec.failed)
		return 0;
	end = codec.at;
	for (unsigned int i = 0; i < keys->count; i++, end += TAG_BYTES)
		auth_tag(keys->keys[i], data, codec.at - data, end);
	if (trust != NULL) {
		signature_make(&trust->own.key, SIGNED_SURVEY, data, codec.at - data, end);
		end += SIGNATURE_BYTES;
	}
	return routed_send(env, neighbors,
			   &(struct routed){PAYLOAD_SURVEY, message->source, message->route,
					    payload, end - payload});
}

static size_t refuse(struct core_env *env, enum refusal reason)
{
	env->counters.refused[reason]++;
	return 0;
}

size_t survey_message_verify(struct core_env *env, const struct msg_frame *frame,
			     struct survey_message *message)
{
	const struct trust *trust = env->settings.trust;
	uint8_t data[CONTEXT_MAX + FRAME_MAX], *payload, *end;
	uint32_t serial = UNPROVEN;
	struct routed routed;
	struct proofs proofs;
	struct codec codec;
	size_t trailer;

	if (!routed_read(&routed, frame) || routed.is_cut || routed.size < sizeof(proofs) ||
	    route_end(&routed.route) != env->id)
		return refuse(env, REFUSED_survey_malformed);
	memcpy(&proofs, routed.payload, sizeof(proofs));
	trailer = (size_t)proofs.tag_count * TAG_BYTES +
		  (size_t)proofs.signature_count * SIGNATURE_BYTES;
	if (routed.size < sizeof(proofs) + trailer)
		return refuse(env, REFUSED_survey_malformed);
	payload = write_context(data, routed.source, &routed.route);
	end = mempcpy(payload, routed.payload, routed.size);
	codec = (struct codec){payload + sizeof(proofs), end - trailer};
	if (auth_verify(&env->settings.keys, data, codec.end - data, proofs.tag_count) == NULL)
		return refuse(env, REFUSED_survey_forged);
	if (proofs.signature_count > 0 && trust != NULL)
		serial = trust_verify(trust, routed.source, SIGNED_SURVEY, data, codec.end - data,
				      end - SIGNATURE_BYTES);
	if (!trust_accepts(trust, routed.source, serial) ||
	    !trust_allows_route(trust, routed.source, &routed.route))
		return refuse(env, REFUSED_survey_unproven);
	*message = (struct survey_message){routed.source, routed.route};
	body(&codec, message);
	return codec.failed ? refuse(env, REFUSED_survey_malformed) : frame->length;
}
