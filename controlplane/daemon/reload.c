#include "controlplane/daemon/reload.h"

#include "common/config/warnings.h"
#include "controlplane/daemon/checks.h"
#include "controlplane/daemon/drains.h"
#include "controlplane/daemon/route_watch.h"
#include "controlplane/store/confirmed.h"
#include "controlplane/store/credentials.h"
#include "controlplane/store/identity_file.h"
#include "controlplane/store/kept.h"
#include "controlplane/store/keyfile.h"

#include <sodium.h>

#define ROLLBACK_RETRY_US (5 * SEC)

static int load_secrets(const struct daemon *daemon, struct config *next, struct keyring *keys,
			struct trust **trust, struct error *error)
{
	if (next->trial.state == TRIAL_RUNNING && daemon->config->trial.state == TRIAL_NONE &&
	    confirmed_secrets_save(&daemon->keys, daemon->trust, error) < 0)
		return -1;
	if (next->trial.state == TRIAL_REJECTED)
		confirmed_secrets_use(next);
	if (keyfile_load(next->key_file, keys, error) < 0 ||
	    credentials_load(next, daemon->trust, trust, error) < 0)
		return -1;
	if (next->trial.state == TRIAL_NONE)
		confirmed_secrets_remove();
	return 0;
}

int daemon_load(struct daemon *daemon, struct error *error)
{
	struct trust *trust;

	kept_init(daemon->config_file, daemon->config);
	drains_load();
	if (load_secrets(daemon, daemon->config, &daemon->keys, &trust, error) < 0)
		return -1;
	daemon->trust = trust;
	return 0;
}

static bool has_keys(const struct daemon *daemon, const struct keyring *keys)
{
	return keys->count == daemon->keys.count &&
	       sodium_memcmp(keys->keys, daemon->keys.keys, (size_t)keys->count * KEY_BYTES) == 0;
}

/* If not, what was believed must be proved again, and other nodes must renew their sessions. */
static bool has_same_security(const struct daemon *daemon, const struct config *next,
			      const struct keyring *keys, const struct trust *trust)
{
	return next->encryption == daemon->config->encryption &&
	       next->requires_identities == daemon->config->requires_identities &&
	       trust_own_fingerprint(trust) == trust_own_fingerprint(daemon->trust) &&
	       has_keys(daemon, keys);
}

static bool core_can_stay(const struct daemon *daemon, const struct config *next,
			  const struct trust *trust)
{
	const struct config *running = daemon->config;

	return daemon_is_attached(daemon) && config_changes_only_prefixes(running, next) &&
	       (trust == NULL || trust->digest == daemon->trust->digest) &&
	       running->redistribute.is_border == next->redistribute.is_border &&
	       running->redistribute.is_hidden == next->redistribute.is_hidden;
}

static int check_change(const struct daemon *daemon, const struct config *next, struct error *error)
{
	const char *fixed = config_needs_restart(daemon->config, next);

	/* The trial's time was up before we heard of it. */
	if (next->trial.state == TRIAL_REJECTED && daemon->config->trial.state == TRIAL_NONE)
		return error_set(error, "the trial of %s is over: reload with --confirm again",
				 daemon->config_file);
	if (fixed != NULL)
		return error_set(error, "%s: %s: this change needs a restart of both planes",
				 daemon->config_file, fixed);
	return 0;
}

/* Other nodes remember these, and would refuse this one once it had returned. */
static int check_way_back(const struct daemon *daemon, const struct config *next,
			  const struct trust *trust, struct error *error)
{
	const struct trust *before = daemon->trust;
	const char *change = NULL;

	if (daemon->config->encryption == ENCRYPTION_OFF && next->encryption != ENCRYPTION_OFF)
		change = "switching encryption on";
	if (trust != NULL && (before == NULL || (trust->own_serial > before->own_serial &&
						 memcmp(trust->own.authority, before->own.authority,
							PUBLIC_KEY_BYTES) == 0)))
		change = "a new identity";
	if (change == NULL || next->trial.state != TRIAL_RUNNING)
		return 0;
	return error_set(error,
			 "%s cannot be taken back, since other nodes remember it: reload that "
			 "change alone, without --confirm",
			 change);
}

/*
 * Other prefixes are only offered to the core. For any other change a new core adopts what the data
 * plane holds, just as after a restart, so no packet is lost.
 */
int daemon_reload(struct daemon *daemon, struct error *error)
{
	struct config *next = config_load_in_force(daemon->config_file, error);
	struct keyring keys;
	struct trust *trust = NULL;

	if (next == NULL || check_change(daemon, next, error) < 0 ||
	    load_secrets(daemon, next, &keys, &trust, error) < 0 ||
	    check_way_back(daemon, next, trust, error) < 0) {
		log_error(daemon, "not reloaded, and the running configuration stays: %s",
			  error->text);
		explicit_bzero(&keys, sizeof(keys));
		trust_destroy(trust);
		config_free(next);
		return -1;
	}
	if (!has_same_security(daemon, next, &keys, trust))
		daemon_detach(daemon);
	else if (!core_can_stay(daemon, next, trust))
		daemon_leave_channel(daemon);
	checks_start(next, daemon->config);
	route_watch_start(next);
	config_free(daemon->config);
	daemon->config = next;
	daemon->keys = keys;
	explicit_bzero(&keys, sizeof(keys));
	if (daemon->core != NULL) {
		trust_destroy(trust);
		core_move_settings(daemon->core, &next->policy, next->accept);
		daemon_announce(daemon);
		daemon_send_digest(daemon);
	} else {
		trust_destroy(daemon->trust);
		daemon->trust = trust;
	}
	log_set_from_config(&next->log);
	config_log_warnings(next, daemon->config_file);
	daemon_tell(daemon, LEVEL_INFO, "reload", "reloaded the configuration");
	return 0;
}

const char *daemon_edited_secret(const struct daemon *daemon)
{
	const struct config *config = daemon->config;
	struct identity identity;
	struct keyring keys;
	struct error error;
	const char *file = NULL;

	if (keyfile_load(config->key_file, &keys, &error) < 0 || !has_keys(daemon, &keys))
		file = config->key_file;
	else if (daemon->trust != NULL &&
		 (identity_file_load(config, &identity, &error) < 0 ||
		  memcmp(identity.key.public_key, daemon->trust->own.key.public_key,
			 PUBLIC_KEY_BYTES) != 0))
		file = config->identity_file;
	explicit_bzero(&keys, sizeof(keys));
	explicit_bzero(&identity, sizeof(identity));
	return file;
}

int daemon_confirm(struct daemon *daemon, struct error *error)
{
	if (daemon->config->trial.state == TRIAL_NONE)
		return error_set(error, "no configuration is on trial");
	if (daemon->config->trial.state == TRIAL_REJECTED)
		return error_set(error, "the trial is over, and the node has returned to the last "
					"confirmed configuration: reload with --confirm again");
	daemon->config->trial.state = TRIAL_NONE;
	confirmed_secrets_remove();
	daemon_tell(daemon, LEVEL_INFO, "confirm", "the configuration is confirmed");
	return 0;
}

int64_t daemon_end_trial(struct daemon *daemon)
{
	struct error error;

	if (daemon->config->trial.state != TRIAL_RUNNING)
		return NEVER;
	if (daemon->now_us < daemon->config->trial.ends_us)
		return daemon->config->trial.ends_us;
	daemon_tell(
		daemon, LEVEL_WARNING, "rollback",
		"the configuration on trial was not confirmed, so the last confirmed one returns");
	if (daemon_reload(daemon, &error) < 0)
		daemon->config->trial.ends_us = daemon->now_us + ROLLBACK_RETRY_US;
	return daemon->now_us;
}
