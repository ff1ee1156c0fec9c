#include "common/base/text_file.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Our files start with an ASCII character, so UTF-16 shows even without a mark. */
static const char *wide_encoding(const uint8_t *text, size_t size)
{
	if (size < 2)
		return NULL;
	if ((text[0] == 0xff && text[1] == 0xfe) || (text[0] != 0 && text[1] == 0))
		return "UTF-16LE";
	if ((text[0] == 0xfe && text[1] == 0xff) || (text[0] == 0 && text[1] != 0))
		return "UTF-16BE";
	return NULL;
}

static char *to_utf8(const char *encoding, const char *text, size_t *size)
{
	iconv_t converter = iconv_open("UTF-8", encoding);
	size_t room = 2 * *size;
	char *result = xcalloc(room, 1), *out = result, *in = (char *)text;
	bool failed = (intptr_t)converter == -1;

	if (!failed) {
		failed = iconv(converter, &in, size, &out, &room) == (size_t)-1;
		iconv_close(converter);
	}
	*size = out - result;
	if (failed) {
		free(result);
		return NULL;
	}
	return result;
}

static char *decode(const char *file, char *text, size_t *size, struct error *error)
{
	const char *encoding = wide_encoding((const uint8_t *)text, *size);

	if (encoding != NULL) {
		char *wide = text;

		text = to_utf8(encoding, wide, size);
		free(wide);
		if (text == NULL) {
			error_set(error, "%s: not valid %s; save the file as UTF-8", file,
				  encoding);
			return NULL;
		}
	}
	if (*size >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0) {
		*size -= 3;
		memmove(text, text + 3, *size);
	}
	return text;
}

char *text_file_load_up_to(const char *file, size_t most_bytes, size_t *size, struct error *error)
{
	FILE *stream = fopen(file, "rbe");
	char *text;
	int cause;

	if (stream == NULL) {
		error_set(error, "%s: %s", file, strerror(errno));
		return NULL;
	}
	text = xcalloc(most_bytes + 1, 1);
	*size = fread(text, 1, most_bytes + 1, stream);
	cause = ferror(stream) ? errno : 0;
	fclose(stream);
	if (cause == 0 && *size <= most_bytes)
		return decode(file, text, size, error);
	if (cause != 0)
		error_set(error, "%s: %s", file, strerror(cause));
	else
		error_set(error, "%s: larger than the limit of %zu MB", file, most_bytes >> 20);
	free(text);
	return NULL;
}

char *text_file_load(const char *file, size_t *size, struct error *error)
{
	return text_file_load_up_to(file, TEXT_FILE_MAX_BYTES, size, error);
}

static void sync_directory_of(const char *file)
{
	char path[PATH_MAX];
	int fd;

	snprintf(path, sizeof(path), "%s", file);
	fd = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0)
		return;
	fsync(fd);
	close(fd);
}

int file_replace(const char *file, mode_t mode, file_printer *print, const void *content,
		 struct error *error)
{
	char draft[PATH_MAX], buffer[BUFSIZ];
	bool written = false;
	FILE *out;
	int fd;

	snprintf(draft, sizeof(draft), "%s.new", file);
	unlink(draft);
	fd = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
	out = fd >= 0 ? fdopen(fd, "w") : NULL;
	if (out != NULL) {
		setvbuf(out, buffer, _IOFBF, sizeof(buffer));
		print(out, content);
		written =
			fflush(out) == 0 && !ferror(out) && fchmod(fd, mode) == 0 && fsync(fd) == 0;
		written &= fclose(out) == 0;
		explicit_bzero(buffer, sizeof(buffer));
	}
	if (!written || rename(draft, file) < 0) {
		error_set(error, "cannot write %s (%s)", file, strerror(errno));
		unlink(draft);
		return -1;
	}
	sync_directory_of(file);
	return 0;
}

int file_remove(const char *file, struct error *error)
{
	if (access(file, F_OK) < 0 && errno == ENOENT)
		return 0;
	if (unlink(file) < 0)
		return error_set(error, "cannot remove %s (%s)", file, strerror(errno));
	sync_directory_of(file);
	return 0;
}
