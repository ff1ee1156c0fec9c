#include "controlplane/show/show_sessions.h"

#include "controlplane/core/session/peer.h"

static const char *protection_name(const struct core_env *env, const struct peer *peer,
				   const struct peer_session *session)
{
	if (session != NULL)
		return session->protection == PROTECTION_ENCRYPTED ? "encrypted" : "authenticated";
	return peer->send_mode == SEND_CLEAR && !peer_clear_is_refused(env, peer) ? "none"
										  : "refused";
}

static const char *reason(const struct daemon *daemon, const struct peer *peer)
{
	if (daemon->config->encryption == ENCRYPTION_OFF)
		return "encryption is off here";
	if (peer->declined)
		return "it does not offer encryption";
	if (peer->warned)
		return "it offers too little protection";
	return peer->wanted ? "no handshake has been answered" : "it has begun no handshake";
}

static json_t *peer_json(const struct daemon *daemon, const struct peer *peer)
{
	const struct peer_session *session = peer->declined ? NULL : peer_sending(peer);
	const char *protection = protection_name(core_env(daemon->core), peer, session);
	const bool failing = peer_handshakes_fail(peer);

	if (session == NULL)
		return json_pack("{si ss sn sn ss sb}", "node", peer->node, "protection",
				 protection, "cipher", "age_s", "why", reason(daemon, peer),
				 "failing", failing);
	return json_pack(
		"{si ss ss sI ss? sb}", "node", peer->node, "protection", protection, "cipher",
		session->cipher == CIPHER_AES_256_GCM ? "aes-256-gcm" : "chacha20-poly1305",
		"age_s", (json_int_t)((daemon->now_us - session->basis.made_us) / SEC), "why",
		failing ? "its renewal is not answered" : NULL, "failing", failing);
}

json_t *show_session(const struct daemon *daemon, const struct peer *peer)
{
	bool in_use =
		peer->wanted || peer_sending(peer) != NULL || peer->clear_heard_us != LONG_AGO;

	return in_use ? peer_json(daemon, peer) : NULL;
}

json_t *show_sessions(const struct daemon *daemon)
{
	json_t *list = json_array();
	const struct peer *peer;

	TABLE_FOREACH(peer, core_peers(daemon->core))
		json_array_append_new(list, show_session(daemon, peer));
	return json_pack("{so}", "sessions", list);
}
