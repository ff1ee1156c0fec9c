#include "common/base/service.h"

#include "common/base/json_field.h"

#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <limits.h>
#include <linux/capability.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/un.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

static void print_help(const char *purpose)
{
	printf("Usage: %s [-c FILE] [-v] [-l [PART:]LEVEL]...\n\n%s\n\n"
	       "  -c, --config FILE  the node's configuration (" DEFAULT_CONFIG_FILE ")\n"
	       "  -v, --verbose      log more\n"
	       "  -l, --log-level [PART:]LEVEL\n"
	       "                     error, warning, info or debug, for one part or for all\n"
	       "  -h, --help         show this text\n"
	       "  -V, --version      show the version\n\n"
	       "Parts:\n",
	       program_invocation_short_name, purpose);
#define X(name, help) printf("     %-15s %s\n", #name, help);
	LOG_PARTS(X)
#undef X
}

/* The index of the word in `names`. Exits if it is not there. */
static int log_word(const char *what, const char *word, const char *const *names)
{
	char advice[256];

	for (int i = 0; names[i] != NULL; i++)
		if (strcmp(word, names[i]) == 0)
			return i;
	suggest(advice, sizeof(advice), word, names);
	log_line("--log-level: there is no %s \"%s\"; %s", what, word, advice);
	exit(2);
}

static void parse_log_level(struct log_levels *levels, const char *argument)
{
	const char *colon = strchr(argument, ':');
	enum log_level *level = &levels->general;
	char part[64];

	if (colon != NULL) {
		snprintf(part, sizeof(part), "%.*s", (int)(colon - argument), argument);
		level = &levels->parts[log_word("part", part, log_part_names)];
		argument = colon + 1;
	}
	*level = LEVEL_ERROR + log_word("level", argument, log_level_names);
}

struct service_options service_parse_arguments(int argc, char **argv, const char *purpose)
{
	static const struct option known[] = {
		{"config", required_argument, NULL, 'c'},    {"verbose", no_argument, NULL, 'v'},
		{"log-level", required_argument, NULL, 'l'}, {"help", no_argument, NULL, 'h'},
		{"version", no_argument, NULL, 'V'},         {0},
	};
	struct service_options options = {.config_file = DEFAULT_CONFIG_FILE};
	struct log_levels levels = {0};
	int option;

	while ((option = getopt_long(argc, argv, "c:vl:hV", known, NULL)) != -1) {
		switch (option) {
		case 'c':
			options.config_file = optarg;
			break;
		case 'v':
			options.verbose = true;
			levels.parts[PART_route] = levels.parts[PART_path] = LEVEL_DEBUG;
			break;
		case 'l':
			parse_log_level(&levels, optarg);
			break;
		case 'h':
			print_help(purpose);
			exit(EXIT_SUCCESS);
		case 'V':
			printf("%s " BRAID_VERSION "\n", program_invocation_short_name);
			exit(EXIT_SUCCESS);
		default:
			exit(2);
		}
	}
	if (optind < argc) {
		log_line("unexpected argument \"%s\": name the configuration with -c",
			 argv[optind]);
		exit(2);
	}
	log_set_from_flags(&levels);
	return options;
}

static void make_directories(const char *directory)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/", directory);
	for (char *slash = strchr(path + 1, '/'); slash != NULL; slash = strchr(slash + 1, '/')) {
		*slash = '\0';
		mkdir(path, 0755);
		*slash = '/';
	}
}

int service_claim(const char *runtime_dir, const char *role, struct error *error)
{
	char path[PATH_MAX];
	int fd;

	make_directories(runtime_dir);
	snprintf(path, sizeof(path), "%s/%s.lock", runtime_dir, role);
	fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
	if (fd < 0)
		return error_set(error, "cannot write to %s (%s): run as root, or set runtime_dir",
				 runtime_dir, strerror(errno));
	/* A predecessor that was killed a moment ago may still be closing its files. */
	for (int tries = 0; flock(fd, LOCK_EX | LOCK_NB) < 0; tries++) {
		if (tries == 50) {
			close(fd);
			return error_set(error,
					 "another braid-%s is already running in %s: stop it, "
					 "or give this one its own runtime_dir",
					 role, runtime_dir);
		}
		usleep(10 * MSEC);
	}
	return 0;
}

static struct sockaddr_un address_of(const char *runtime_dir, const char *name)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};

	snprintf(address.sun_path, sizeof(address.sun_path), "%s/%s", runtime_dir, name);
	return address;
}

/* Its mode is set as it is made, since whoever shares the directory could swap it for a link. */
static int bind_for_group(int fd, const struct sockaddr_un *address)
{
	mode_t before = umask(0117);
	int result = bind(fd, (const struct sockaddr *)address, sizeof(*address));

	umask(before);
	return result;
}

int service_listen(const char *runtime_dir, const char *name, struct error *error)
{
	struct sockaddr_un address = address_of(runtime_dir, name);
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	unlink(address.sun_path);
	if (fd >= 0 && bind_for_group(fd, &address) == 0 && listen(fd, 16) == 0)
		return fd;
	error_set(error, "cannot listen on %s: %s", address.sun_path, strerror(errno));
	if (fd >= 0)
		close(fd);
	return -1;
}

void service_unlisten(const char *runtime_dir, const char *name)
{
	struct sockaddr_un address = address_of(runtime_dir, name);

	unlink(address.sun_path);
}

int service_connect(const char *runtime_dir, const char *name)
{
	struct sockaddr_un address = address_of(runtime_dir, name);
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), cause;

	if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0)
		return fd;
	cause = errno;
	close(fd);
	errno = cause;
	return -1;
}

int service_signals(void)
{
	sigset_t signals;

	signal(SIGPIPE, SIG_IGN);
	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGHUP);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	return signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);
}

int service_next_signal(int fd)
{
	struct signalfd_siginfo info;

	return read(fd, &info, sizeof(info)) == sizeof(info) ? (int)info.ssi_signo : 0;
}

void service_ready(void)
{
	sd_notify(0, "READY=1");
}

void service_alive(int64_t now_us)
{
	static int64_t fed_us = LONG_AGO;

	if (now_us - fed_us < SEC)
		return;
	fed_us = now_us;
	sd_notify(0, "WATCHDOG=1");
}

void service_wait(struct pollfd *fds, size_t count, int64_t deadline_us)
{
	int64_t wait_us = deadline_us - clock_now_us();
	struct timespec timeout;

	wait_us = CLAMP(wait_us, 0, 60 * SEC);
	timeout = (struct timespec){wait_us / SEC, wait_us % SEC * 1000};
	if (ppoll(fds, count, &timeout, NULL) < 0)
		for (size_t i = 0; i < count; i++)
			fds[i].revents = 0;
}

bool service_has_capability(int capability)
{
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};

	syscall(SYS_capget, &header, held);
	return held[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability);
}

/* Under a limit, an allocation would fail once the limit was reached. */
void service_lock_memory(bool keeps_capabilities)
{
	const bool unlimited =
		setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}) == 0 ||
		(keeps_capabilities && service_has_capability(CAP_IPC_LOCK));
	struct sysinfo system;

	if (unlimited && mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0)
		return;
	if (sysinfo(&system) == 0 && system.totalswap > 0)
		log_warning(daemon,
			    "cannot lock its memory, so keys may reach the swap device: start "
			    "it with `ulimit -l unlimited`");
}
