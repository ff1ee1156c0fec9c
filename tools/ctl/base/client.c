/* Talks to braid-controlplane over its control socket. */
#include "common/base/json_file.h"
#include "common/config/files.h"
#include "common/ipc/accounts.h"
#include "tools/ctl/base/ctl.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define ANSWER_TIMEOUT_S 10
#define HISTORY_TIMEOUT_S 28 /* it may have to cross a slow mesh */

/* Only runtime_dir is needed, so a mistake elsewhere in the file does not lock the operator out. */
static int connect_to_daemon(const char *config_file, struct error *error)
{
	struct document document = {.file = config_file, .error = &(struct error){""}};
	json_t *root = json_file_load(config_file, error);
	const char *directory;
	bool denied;
	int fd;

	if (root != NULL && json_object_get(root, "runtime_dir") == NULL)
		config_parts_merge(field_root(&document, root));
	json_decref(document.origins);
	directory = json_string_value(json_object_get(root, "runtime_dir"));
	if (directory == NULL)
		directory = DEFAULT_RUNTIME_DIR;
	fd = service_connect(directory, CONTROL_SOCKET);
	denied = fd < 0 && errno == EACCES;
	if (denied)
		fd = service_connect(directory, OPERATOR_SOCKET);
	if (fd < 0 && denied)
		error_set(error,
			  "may not use %s/" CONTROL_SOCKET
			  ": run as root, or join the group " SERVICE_GROUP ", or " OPERATOR_GROUP
			  " only to look",
			  directory);
	else if (fd < 0 && root != NULL)
		error_set(error, "no control plane answers in %s (%s): start braid-controlplane",
			  directory, strerror(errno));
	json_decref(root);
	return fd;
}

static void set_timeout(int fd, int seconds)
{
	struct timeval timeout = {.tv_sec = seconds};

	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
}

json_t *client_read(FILE *stream)
{
	char *line = NULL;
	size_t room = 0;
	ssize_t size = getline(&line, &room, stream);
	json_t *json = size > 0 ? json_loadb(line, size, 0, NULL) : NULL;

	free(line);
	return json;
}

static FILE *exchange(const struct invocation *call, json_t *request, json_t **answer,
		      struct error *error)
{
	int fd = connect_to_daemon(call->config_file, error);
	char *text = json_dumps(request, JSON_COMPACT);
	const char *command = json_string_value(json_object_get(request, "command")) ?: "";
	const int timeout_s =
		strcmp(command, "history") == 0 ? HISTORY_TIMEOUT_S : ANSWER_TIMEOUT_S;
	FILE *stream = NULL;
	const char *refusal;

	json_decref(request);
	*answer = NULL;
	if (fd >= 0 && text != NULL) {
		size_t size = strlen(text);

		fcntl(fd, F_SETFL, 0);
		set_timeout(fd, timeout_s);
		text[size] = '\n';
		send(fd, text, size + 1, MSG_NOSIGNAL);
		stream = fdopen(fd, "r");
	}
	free(text);
	if (stream == NULL && fd >= 0)
		error_set(error, "cannot send the request");
	if (stream == NULL)
		return NULL;
	*answer = client_read(stream);
	names_learn(*answer);
	refusal = *answer != NULL ? json_string_value(json_object_get(*answer, "error"))
				  : "the control plane did not answer: restart braid-controlplane";
	if (refusal == NULL)
		return stream;
	error_set(error, "%s", refusal);
	json_decref(*answer);
	*answer = NULL;
	fclose(stream);
	return NULL;
}

json_t *client_try(const struct invocation *call, json_t *request, struct error *error)
{
	json_t *answer;
	FILE *stream = exchange(call, request, &answer, error);
	const json_t *warning;
	size_t i;

	if (stream != NULL)
		fclose(stream);
	json_array_foreach(json_object_get(answer, "warnings"), i, warning)
		log_line("warning: %s", json_string_value(warning));
	return answer;
}

json_t *client_ask(const struct invocation *call, json_t *request)
{
	struct error error;
	json_t *answer = client_try(call, request, &error);

	if (answer == NULL)
		log_line("%s", error.text);
	return answer;
}

FILE *client_subscribe(const struct invocation *call, json_t *request)
{
	struct error error;
	json_t *answer;
	FILE *stream = exchange(call, request, &answer, &error);

	json_decref(answer);
	if (stream != NULL)
		set_timeout(fileno(stream), 0);
	else
		log_line("%s", error.text);
	return stream;
}
