#include "common/config/port_numbers.h"

#include "common/config/files.h"

#include <stdio.h>

/* How well a number suits a port, best first. */
enum fit {
	FIT_ITS_OWN,
	FIT_RENAMED,
	FIT_UNUSED,
	FIT_ANOTHERS,
	FIT_NONE
};

static uint64_t digest_settings(const struct port_config *port)
{
	json_t *settings = json_copy(port->json);
	uint64_t digest;

	json_object_del(settings, "name");
	digest = config_digest(settings);
	json_decref(settings);
	return digest;
}

static enum fit fit_of(const struct port_number *number, const struct port_config *port)
{
	if (number->name[0] == '\0')
		return FIT_UNUSED;
	if (number->role != port->role)
		return FIT_NONE;
	if (strcmp(number->name, port->name) == 0)
		return FIT_ITS_OWN;
	return number->settings == digest_settings(port) ? FIT_RENAMED : FIT_ANOTHERS;
}

static void give(struct port_number *number, const struct port_config *port)
{
	snprintf(number->name, sizeof(number->name), "%s", port->name);
	number->role = port->role;
	number->settings = digest_settings(port);
}

const struct port_config *port_numbers_assign(struct port_numbers *numbers,
					      const struct config *config,
					      const struct port_config *at[PORTS_MAX])
{
	bool placed[PORTS_MAX] = {0};

	for (unsigned int place = 0; place < PORTS_MAX; place++)
		at[place] = NULL;
	for (enum fit fit = 0; fit < FIT_NONE; fit++) {
		for (unsigned int i = 0; i < config->port_count; i++) {
			for (unsigned int place = 0; place < PORTS_MAX && !placed[i]; place++) {
				if (at[place] != NULL ||
				    fit_of(&numbers->of[place], &config->ports[i]) != fit)
					continue;
				at[place] = &config->ports[i];
				give(&numbers->of[place], at[place]);
				placed[i] = true;
			}
		}
	}
	for (unsigned int i = 0; i < config->port_count; i++)
		if (!placed[i])
			return &config->ports[i];
	return NULL;
}

json_t *port_numbers_json(const struct port_config *const at[PORTS_MAX])
{
	json_t *list = json_array();

	for (unsigned int place = 0; place < PORTS_MAX; place++)
		json_array_append_new(list, at[place] != NULL ? json_string(at[place]->name)
							      : json_null());
	return list;
}

void port_numbers_recall(struct port_numbers *numbers, const json_t *list,
			 const struct config *config)
{
	for (unsigned int place = 0; place < PORTS_MAX; place++) {
		const char *name = json_string_value(json_array_get(list, place));

		for (unsigned int i = 0; name != NULL && i < config->port_count; i++)
			if (strcmp(name, config->ports[i].name) == 0)
				give(&numbers->of[place], &config->ports[i]);
	}
}
