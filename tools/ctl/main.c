/* braidctl. */
#include "tools/ctl/authority.h"
#include "tools/ctl/base/ctl.h"
#include "tools/ctl/bind.h"
#include "tools/ctl/doctor/doctor.h"
#include "tools/ctl/history.h"
#include "tools/ctl/invite.h"
#include "tools/ctl/local.h"
#include "tools/ctl/map.h"
#include "tools/ctl/reload.h"
#include "tools/ctl/remote.h"
#include "tools/ctl/streams.h"

#include <getopt.h>
#include <sodium.h>
#include <stdlib.h>

/* getopt_long() returns this plus the option's index, for an option without a letter. */
#define LONG_ONLY 256

static const struct option_row {
	const char *name;
	int letter;
	const char *value, *help;
} options[] = {
#define X(symbol, name, letter, value, help) {name, letter, value, help},
	CTL_OPTIONS(X)
#undef X
};

static const struct command {
	const char *name, *arguments;
	int least, most;
	int (*run)(const struct invocation *call);
	const char *help;
} commands[] = {
	{"init", "", 0, 0, command_init, "write a first configuration and key"},
	{"invite", "", 0, 0, command_invite, "print a secret invitation for a new node"},
	{"join", "INVITATION", 1, 1, command_join, "write a first configuration and key from it"},
	{"keygen", "", 0, 0, command_keygen, "print a new key"},
	{"authority", "ACTION DIR", 2, 2, command_authority,
	 "init an authority, or issue or revoke an identity"},
	{"revoke", "FILE", 1, 1, command_revoke, "spread a revocation through the mesh"},
	{"check", "[FILE]", 0, 1, command_check, "say what is wrong with a configuration"},
	{"doctor", "", 0, 0, command_doctor, "say what is wrong with this box, and with the mesh"},
	{"bind", "", 0, 0, command_bind, "give the cards of pci ports to vfio-pci"},
	{"show", "SUBJECT", 1, 1, command_show,
	 "node, names, neighbors, links, routes, paths, bonds, ports, sessions, identities, drops, "
	 "subscribers, stages or topology"},
	{"top", "", 0, 0, command_top, "watch paths, shares and links"},
	{"map", "[NETJSON]", 0, 1, command_map, "draw the mesh, or a saved one, as SVG"},
	{"history", "[NODE]", 0, 1, command_history,
	 "say what went wrong with a node's links, worst first"},
	{"monitor", "", 0, 0, command_monitor, "print events as lines of JSON"},
	{"reload", "", 0, 0, command_reload, "apply the configuration and key files again"},
	{"confirm", "", 0, 0, command_confirm, "keep the configuration that is on trial"},
	{"drain", "[PORT [NODE]]", 0, 2, command_drain,
	 "move traffic off a mesh port, one neighbour, or --all"},
	{"forget", "NODE", 1, 1, command_forget, "let a node that used to encrypt stop doing so"},
	{"set", "link PORT NODE", 3, 3, command_set, "report an external radio's rate or signal"},
	{"ping", "NODE", 1, 1, command_ping, "probe the paths to a node, hop by hop"},
	{"test", "PORT NODE", 2, 2, command_test, "load that one link in each direction"},
	{"trace", "ADDRESS", 1, 1, command_trace,
	 "the same for an address, with the rule that matches"},
	{"capture", "PORT", 1, 1, command_capture, "write the port's frames as pcap"},
};

static void print_help(FILE *out)
{
	char left[64];

	fputs("Usage: braidctl [-c FILE] COMMAND [OPTION]...\n\nCommands:\n", out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		snprintf(left, sizeof(left), "%s %s", commands[i].name, commands[i].arguments);
		fprintf(out, "  %-24s%s\n", left, commands[i].help);
	}
	fputs("\nOptions:\n", out);
	for (const struct option_row *option = options; option < options + OPTION_COUNT; option++) {
		char letter[] = {'-', (char)option->letter, ',', '\0'};

		snprintf(left, sizeof(left), "%-4s--%s %s", option->letter != 0 ? letter : "",
			 option->name, option->value != NULL ? option->value : "");
		fprintf(out, "  %-24s%s\n", left, option->help);
	}
}

static bool has_word(char **words, const char *word)
{
	while (*words != NULL && strcmp(*words, word) != 0)
		words++;
	return *words != NULL;
}

static bool parse_options(int argc, char **argv, struct invocation *call)
{
	struct option known[OPTION_COUNT + 1] = {0};
	int code;

	for (int i = 0; i < OPTION_COUNT; i++)
		known[i] =
			(struct option){options[i].name, options[i].value != NULL, NULL,
					options[i].letter != 0 ? options[i].letter : LONG_ONLY + i};
	if (has_word(argv, "show") && !has_word(argv, "init") && !has_word(argv, "join"))
		known[OPTION_mesh].has_arg = no_argument;
	while ((code = getopt_long(argc, argv, "c:o:w:n:hV", known, NULL)) != -1) {
		int i = 0;

		while (i < OPTION_COUNT && known[i].val != code)
			i++;
		if (i == OPTION_COUNT)
			return false;
		if (call->given[i] == REPEATS_MAX) {
			log_line("--%s is given more than %d times", options[i].name, REPEATS_MAX);
			return false;
		}
		call->values[i][call->given[i]++] = optarg;
	}
	call->json = call->given[OPTION_json] > 0;
	call->config_file = call->given[OPTION_config] > 0 ? option_value(call, OPTION_config)
							   : DEFAULT_CONFIG_FILE;
	return true;
}

static int dispatch(struct invocation *call, int count, char **words)
{
	const char *names[ARRAY_SIZE(commands) + 1] = {0};
	char advice[384];

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		names[i] = commands[i].name;
		if (strcmp(words[0], commands[i].name) != 0)
			continue;
		call->arguments = words + 1;
		if (count - 1 >= commands[i].least && count - 1 <= commands[i].most)
			return commands[i].run(call);
		log_line("usage: braidctl %s %s (%s)", commands[i].name, commands[i].arguments,
			 commands[i].help);
		return EXIT_USAGE;
	}
	suggest(advice, sizeof(advice), words[0], names);
	log_line("there is no command \"%s\"; %s", words[0], advice);
	return EXIT_USAGE;
}

int main(int argc, char **argv)
{
	static struct invocation call;
	int status = EXIT_SUCCESS;

	if (!parse_options(argc, argv, &call) || sodium_init() < 0)
		return EXIT_USAGE;
	if (call.given[OPTION_version] > 0) {
		puts("braidctl " BRAID_VERSION);
	} else if (call.given[OPTION_help] > 0) {
		print_help(stdout);
	} else if (optind == argc) {
		print_help(stderr);
		status = EXIT_USAGE;
	} else {
		status = dispatch(&call, argc - optind, argv + optind);
	}
	if (fflush(stdout) == 0 && !ferror(stdout))
		return status;
	log_line("cannot write to standard output");
	return EXIT_FAILURE;
}
