/*
 * How each thing looks, as SVG, for the picture and its legend alike. There are no style sheets or
 * style attributes, so that a page with a strict content security policy can hold it.
 */
#pragma once

#include "common/map/map.h"

#include <stdio.h>

#define TEXT_SIZE 13
#define INK "#1b1f24"
#define PAPER "#ffffff"
#define PATH_INK "#5b2a86"

/* Blue, then orange: these differ in hue or lightness for every kind of colour blindness. */
struct load_band {
	double below;
	const char *colour, *meaning;
};

#define LOAD_BAND_COUNT 5
extern const struct load_band load_bands[LOAD_BAND_COUNT];

/* The first, if the load is unknown. */
const struct load_band *load_band(double load);

struct curve {
	struct point from, middle, to;
};

struct node_look {
	enum map_presence presence;
	bool gateway, self, astray; /* astray: not at its location, where others are */
};

void mark_open_picture(FILE *out, double width, double height);

/* Each of the next two leaves its element open, for a title or just for mark_close(). */
void mark_link(FILE *out, struct curve curve, double width, enum link_state state, double load);
void mark_path(FILE *out, struct curve curve, double width);
void mark_close(FILE *out);

void mark_cross(FILE *out, struct point at, double radius);
void mark_arrow(FILE *out, struct point at, double angle, double size);
void mark_node(FILE *out, struct point at, double radius, struct node_look look);

struct lettering {
	double size;
	const char *colour;
	bool bold, boxed;
};

/* `at` is the middle of its left edge, or of the whole if `centred`. */
void mark_text(FILE *out, struct point at, bool centred, struct lettering lettering,
	       const char *text);

/* An estimate, since the viewer chooses the font. */
double mark_text_width(struct lettering lettering, const char *text);

/* Users' text as XML character data, or as an attribute's value. */
void mark_escaped(FILE *out, const char *text);

/* A name that is printable, and cut to a length that a picture has room for. */
#define SHORT_NAME_SIZE 128
const char *short_name(char out[SHORT_NAME_SIZE], const char *name);
