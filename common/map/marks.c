#include "common/map/marks.h"

#include "common/base/text.h"

#include <math.h>
#include <stdlib.h>

#define SHORT_NAME_COLUMNS 24
#define ELLIPSIS "\u2026"

/* The bounds are where a figure in whole percent changes. */
const struct load_band load_bands[] = {
	{0.005, "#bdbdbd", "idle"},           {0.295, "#56b4e9", "under 30%"},
	{0.595, "#0061a8", "under 60%"},      {0.895, "#f0a202", "under 90%"},
	{INFINITY, "#a61c00", "90% or more"},
};

const struct load_band *load_band(double load)
{
	const struct load_band *band = load_bands;

	while (band < load_bands + LOAD_BAND_COUNT - 1 && load >= band->below)
		band++;
	return band;
}

void mark_open_picture(FILE *out, double width, double height)
{
	fprintf(out,
		"<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%.0f\" height=\"%.0f\" "
		"viewBox=\"0 0 %.0f %.0f\" font-family=\"Helvetica, Arial, sans-serif\" "
		"stroke-linejoin=\"round\">\n<rect width=\"100%%\" height=\"100%%\" fill=\"" PAPER
		"\"/>\n",
		width, height, width, height);
}

static void open_curve(FILE *out, const char *class, struct curve curve, const char *colour,
		       double width)
{
	fprintf(out,
		"<path class=\"%s\" d=\"M%.1f %.1fQ%.1f %.1f %.1f %.1f\" fill=\"none\" "
		"stroke=\"%s\" "
		"stroke-width=\"%.1f\"",
		class, curve.from.x, curve.from.y,
		2 * curve.middle.x - (curve.from.x + curve.to.x) / 2,
		2 * curve.middle.y - (curve.from.y + curve.to.y) / 2, curve.to.x, curve.to.y,
		colour, width);
}

void mark_link(FILE *out, struct curve curve, double width, enum link_state state, double load)
{
	if (state == LINK_UP)
		open_curve(out, "link up", curve, load_band(load)->colour, width);
	else
		open_curve(out, state == LINK_HELD ? "link held" : "link down", curve, INK,
			   CLAMP(width, 1.2, 2.5));
	if (state != LINK_UP)
		fprintf(out, " stroke-dasharray=\"%s\"", state == LINK_HELD ? "2 4" : "8 5");
	fputc('>', out);
}

void mark_path(FILE *out, struct curve curve, double width)
{
	open_curve(out, "path", curve, "#d9c2f0", width);
	fputs(" stroke-linecap=\"round\">", out);
}

void mark_close(FILE *out)
{
	fputs("</path>\n", out);
}

void mark_cross(FILE *out, struct point at, double radius)
{
	for (int outline = 1; outline >= 0; outline--)
		fprintf(out,
			"<path d=\"M%.1f %.1fl%.1f %.1fm0 %.1fl%.1f %.1f\" stroke=\"%s\" "
			"stroke-width=\"%.1f\" stroke-linecap=\"round\"/>",
			at.x - radius, at.y - radius, 2 * radius, 2 * radius, -2 * radius,
			-2 * radius, 2 * radius, outline ? PAPER : INK,
			radius * (outline ? 1.1 : 0.5));
}

void mark_arrow(FILE *out, struct point at, double angle, double size)
{
	fprintf(out,
		"<path d=\"M1 0L-.8 .8L-.4 0L-.8 -.8z\" fill=\"" PATH_INK "\" stroke=\"" PAPER
		"\" stroke-width=\".15\" transform=\"translate(%.1f %.1f) rotate(%.0f) "
		"scale(%.1f)\"/>\n",
		at.x, at.y, angle * 180 / M_PI, size);
}

static void outline(FILE *out, struct point at, double radius, bool square)
{
	fprintf(out, "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\" rx=\"%.1f\"",
		at.x - radius, at.y - radius, 2 * radius, 2 * radius, square ? 0 : radius);
}

void mark_node(FILE *out, struct point at, double radius, struct node_look look)
{
	double line = CLAMP(radius / 4, 0.6, 2);

	if (look.self) {
		outline(out, at, radius + 2 + line, look.gateway);
		fprintf(out, " fill=\"" PAPER "\" stroke=\"" INK "\" stroke-width=\"%.1f\"/>",
			MAX(line, 1.2));
	}
	outline(out, at, radius, look.gateway);
	fprintf(out, " fill=\"%s\" stroke=\"%s\" stroke-width=\"%.1f\"/>",
		look.presence == MAP_ANSWERED ? "#39424e" : PAPER,
		look.presence == MAP_ANSWERED ? PAPER : INK, line);
	if (look.presence == MAP_LOST)
		mark_cross(out, at, MAX(radius * 0.8, 3));
	if (!look.astray)
		return;
	outline(out, at, radius + (look.self ? 4 : 2) * line + 1, look.gateway);
	fprintf(out,
		" fill=\"none\" stroke=\"" INK
		"\" stroke-width=\"%.1f\" stroke-dasharray=\"%.1f\"/>",
		line * 0.7, line * 1.2);
}

void mark_text(FILE *out, struct point at, bool centred, struct lettering lettering,
	       const char *text)
{
	double width = mark_text_width(lettering, text);

	if (lettering.boxed)
		fprintf(out,
			"<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\" rx=\"4\" "
			"fill=\"" PAPER "\"/>",
			at.x - (centred ? width / 2 : 0), at.y - 0.55 * lettering.size, width,
			1.1 * lettering.size);
	fprintf(out,
		"<text x=\"%.1f\" y=\"%.1f\" font-size=\"%.1f\" fill=\"%s\" stroke=\"" PAPER
		"\" stroke-width=\"%.1f\" paint-order=\"stroke\"%s%s>",
		at.x, at.y + 0.35 * lettering.size, lettering.size, lettering.colour,
		lettering.size / 3.5, centred ? " text-anchor=\"middle\"" : "",
		lettering.bold ? " font-weight=\"bold\"" : "");
	mark_escaped(out, text);
	fputs("</text>\n", out);
}

double mark_text_width(struct lettering lettering, const char *text)
{
	return (text_width(text) + 0.5) * lettering.size * (lettering.bold ? 0.66 : 0.58);
}

void mark_escaped(FILE *out, const char *text)
{
	size_t size = strlen("\\u0000") * strlen(text) + 1;
	char *printable = text_printable(xcalloc(1, size), size, text);

	for (const char *c = printable; *c != '\0'; c++) {
		/* Besides control characters, XML cannot hold U+FFFE or U+FFFF in any form. */
		if (strncmp(c, "\xef\xbf\xbe", 3) == 0 || strncmp(c, "\xef\xbf\xbf", 3) == 0) {
			fputs(c[2] == '\xbe' ? "\\ufffe" : "\\uffff", out);
			c += 2;
		} else if (strchr("<>&\"'", *c) != NULL) {
			fprintf(out, "&#%d;", *c);
		} else {
			fputc(*c, out);
		}
	}
	free(printable);
}

const char *short_name(char out[SHORT_NAME_SIZE], const char *name)
{
	size_t size = strlen(text_printable(out, SHORT_NAME_SIZE - strlen(ELLIPSIS), name));

	if (text_width(out) <= SHORT_NAME_COLUMNS)
		return out;
	while (text_width(out) >= SHORT_NAME_COLUMNS) {
		while ((out[--size] & 0xc0) == 0x80)
			continue;
		out[size] = '\0';
	}
	memcpy(out + size, ELLIPSIS, sizeof(ELLIPSIS));
	return out;
}
