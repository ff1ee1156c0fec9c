#include "common/config/warnings.h"

#include "common/config/interface_name.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void warn(json_t *warnings, const char *path, const char *format, ...) PRINTF_LIKE(3);

static void warn(json_t *warnings, const char *path, const char *format, ...)
{
	va_list args;
	json_t *cause;

	va_start(args, format);
	cause = json_vsprintf(format, args);
	va_end(args);
	json_array_append_new(warnings, json_sprintf("%s: %s", path, json_string_value(cause)));
	json_decref(cause);
}

static bool is_one_of(const char *word, const char *const *words)
{
	while (*words != NULL && strcmp(word, *words) != 0)
		words++;
	return *words != NULL;
}

static bool is_padded(const char *text)
{
	return text[0] == ' ' || text[strlen(text) - 1] == ' ';
}

static void examine_interface(json_t *warnings, const char *path, const char *name)
{
	const char *mistake = interface_name_mistake(name);

	if (mistake != NULL)
		warn(warnings, path, "\"%s\" %s", name, mistake);
}

static void examine_port(json_t *warnings, const struct port_config *port, unsigned int index)
{
	const char *iface = port->kind == PORT_VDEV ? strstr(port->device, ",iface=") : NULL;
	char path[64], name[1024];

	snprintf(path, sizeof(path), "ports[%u].%s", index, iface != NULL ? "vdev" : "interface");
	if (iface != NULL && sscanf(iface, ",iface=%1023[^,]", name) == 1)
		examine_interface(warnings, path, name);
	if (port->kind == PORT_INTERFACE)
		examine_interface(warnings, path, port->device);
	if (port->kind == PORT_INTERFACE && is_one_of(port->device, NAMES("lo", "braid0")))
		warn(warnings, path, "\"%s\" leads to no other box; name an Ethernet interface",
		     port->device);

	snprintf(path, sizeof(path), "ports[%u].tunnel.via", index);
	if (port->tunnel.via != NULL)
		examine_interface(warnings, path, port->tunnel.via);

	snprintf(path, sizeof(path), "ports[%u].static_neighbors", index);
	for (unsigned int i = 0; i < port->static_count; i++)
		for (unsigned int j = 0; j < i; j++)
			if (mac_equal(&port->static_neighbors[i].mac,
				      &port->static_neighbors[j].mac))
				warn(warnings, path,
				     "nodes %u and %u have one MAC address; give each its own",
				     port->static_neighbors[j].id, port->static_neighbors[i].id);
}

static void examine_file_name(json_t *warnings, const char *path, const char *name)
{
	if (is_padded(name))
		warn(warnings, path, "\"%s\" begins or ends with a space; remove it", name);
	else if (name[0] == '~' || name[0] == '$')
		warn(warnings, path,
		     "\"%s\" is not expanded as a shell would do it; write the whole path", name);
}

static const char *word_mistake(const char *word, bool is_program)
{
	const char *redirection = word + (word[0] == '1' || word[0] == '2' || word[0] == '&');
	bool has_space = strchr(word, ' ') != NULL;

	if (is_padded(word))
		return "begins or ends with a space; remove it";
	if ((is_program && has_space && access(word, X_OK) != 0) ||
	    (word[0] == '-' && has_space && word[strcspn(word, " =")] == ' '))
		return "is one word with spaces in it, and no shell splits it; give each word its "
		       "own quotes, like [\"ping\", \"-c1\", \"192.0.2.1\"]";
	if (is_one_of(word, NAMES("|", "||", "&&", "&", ";", "<")) || redirection[0] == '>' ||
	    (is_program && (word[0] == '~' || word[0] == '$')))
		return "means something only to a shell, and there is none; write [\"sh\", \"-c\", "
		       "\"...\"]";
	if (strncmp(word, "\u2013", 3) == 0 || strncmp(word, "\u2014", 3) == 0)
		return "begins with a typographic dash; type \"-\"";
	return NULL;
}

/* The value of one of ping's options, which may be joined to others as in -nc1. NULL if absent. */
static const char *ping_option(const char *const *command, char letter)
{
	for (const char *const *word = command + 1; *word != NULL; word++) {
		const char *option = strpbrk(*word, "ceFiIlmMNpQsStTwW");

		if ((*word)[0] == '-' && option != NULL && *option == letter)
			return option[1] != '\0' ? option + 1 : word[1];
	}
	return NULL;
}

static void examine_ping(json_t *warnings, const char *path, const char *const *command)
{
	const char *interface = ping_option(command, 'I'), *deadline = ping_option(command, 'w');
	const char *wait = deadline != NULL ? deadline : ping_option(command, 'W');
	double wait_s = wait != NULL ? strtod(wait, NULL) : 0;
	struct prefix address;

	if (ping_option(command, 'c') == NULL && deadline == NULL)
		warn(warnings, path, "ping never ends without a count, so it fails; add \"-c1\"");
	/* Under an upload, a modem's queue delays an answer by up to 2 s. */
	if (wait_s > 0 && wait_s < 2)
		warn(warnings, path,
		     "ping gives up after %g s, so a busy uplink may count as dead; let it wait 5 "
		     "s",
		     wait_s);
	if (interface != NULL && prefix_parse(&address, interface) != PREFIX_OK &&
	    strchr(interface, '%') == NULL)
		examine_interface(warnings, path, interface);
}

static void examine_command(json_t *warnings, const char *const *command, unsigned int index)
{
	const bool is_ping = is_one_of(basename(command[0]), NAMES("ping", "ping4", "ping6"));
	char path[64];

	snprintf(path, sizeof(path), "announce[%u].check.command", index);
	for (const char *const *word = command; *word != NULL; word++) {
		const char *mistake = word_mistake(*word, word == command);

		if (mistake != NULL) {
			warn(warnings, path, "\"%s\" %s", *word, mistake);
			return;
		}
		/* What follows a shell's -c is a script. */
		if (strcmp(*word, "-c") == 0 && word > command &&
		    is_one_of(basename(word[-1]), NAMES("sh", "bash", "dash")))
			return;
	}
	if (is_ping)
		examine_ping(warnings, path, command);
}

static void examine_name(json_t *warnings, const char *name)
{
	if (name[0] == '\0')
		return;
	if (name[strspn(name, "0123456789")] == '\0')
		warn(warnings, "node.name", "commands take digits alone for an id; add a letter");
	else if (is_padded(name))
		warn(warnings, "node.name", "begins or ends with a space; remove it");
}

/* NULL unless the node announces a prefix that holds this one, and is a default route or is not. */
static const struct prefix *announced_around(const struct config *config,
					     const struct prefix *prefix, bool is_default)
{
	for (const struct announce_config *each = config->announce;
	     each < config->announce + config->announce_count; each++)
		if ((each->prefix.length == 0) == is_default &&
		    prefix_covers(&each->prefix, prefix))
			return &each->prefix;
	return NULL;
}

/* A plan sees only what crosses the mesh. One warning does for all. */
static void examine_plans(json_t *warnings, const struct config *config)
{
	const struct subscriber_list *list = &config->subscribers;
	char path[64], text[PREFIX_TEXT_SIZE];
	bool is_gateway[2];

	for (int v4 = 0; v4 <= 1; v4++)
		is_gateway[v4] =
			announced_around(config, &(struct prefix){v4 ? 4 : 6}, true) != NULL;
	for (const struct subscriber_prefix *each = list->prefixes;
	     each < list->prefixes + list->prefix_count; each++) {
		const struct subscriber_config *owner = &list->by_id[each->number];

		if (!is_gateway[each->prefix.family == 4] ||
		    (owner->rates_bps[DOWN] | owner->rates_bps[UP]) == 0 ||
		    announced_around(config, &each->prefix, false) == NULL)
			continue;
		snprintf(path, sizeof(path), "subscribers[%u]", owner->position);
		warn(warnings, path,
		     "%s reaches this gateway's own uplink without the mesh, and so without its "
		     "plan; limit that with tc on the subscriber's interface",
		     prefix_format(&each->prefix, text));
		return;
	}
}

/* One list may go to every node, so only one that has none of this node's hosts is suspect. */
static void examine_subscribers(json_t *warnings, const struct config *config)
{
	const struct subscriber_list *list = &config->subscribers;

	if (list->prefix_count == 0 || config->redistribute.is_border)
		return;
	for (unsigned int i = 0; i < config->announce_count; i++)
		for (unsigned int j = 0; j < list->prefix_count; j++)
			if (prefix_covers(&config->announce[i].prefix, &list->prefixes[j].prefix) ||
			    prefix_covers(&list->prefixes[j].prefix, &config->announce[i].prefix))
				return;
	warn(warnings, "subscribers",
	     "this node announces none of their addresses, so no plan applies; list them on the "
	     "node that does, with the addresses that they have after any NAT");
}

json_t *config_warnings(const struct config *config)
{
	const json_t *key_file =
		json_object_get(json_object_get(config->json, "security"), "key_file");
	const struct check_config *unseen = config->checks;
	json_t *warnings = json_array();

	examine_name(warnings, config->info.name);
	examine_file_name(warnings, "runtime_dir", config->runtime_dir);
	examine_file_name(warnings, "security.key_file", json_string_value(key_file));
	for (unsigned int i = 0; i < config->port_count; i++)
		examine_port(warnings, &config->ports[i], i);
	for (unsigned int i = 0; i < config->announce_count; i++)
		if (config->announce[i].check == unseen)
			examine_command(warnings, (unseen++)->command, i);
	examine_plans(warnings, config);
	examine_subscribers(warnings, config);
	return warnings;
}

void config_log_warnings(const struct config *config, const char *file)
{
	json_t *warnings = config_warnings(config), *line;
	size_t i;

	json_array_foreach(warnings, i, line)
		log_warning(daemon, "%s: warning: %s", file, json_string_value(line));
	json_decref(warnings);
	if (config->trial.state == TRIAL_REJECTED)
		log_warning(daemon,
			    "%s: warning: its trial was not confirmed, so the last confirmed "
			    "configuration runs instead; correct it, and run "
			    "`braidctl reload --confirm 60`",
			    file);
}
