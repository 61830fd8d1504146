/* The module that WLCS loads. It passes each call to rig.rs, as a line on standard input. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>
#include <wayland-client-core.h>
#include <wlcs/display_server.h>
#include <wlcs/pointer.h>
#include <wlcs/touch.h>

/* Returns once the compositor has done it. */
static void ask(const char *verb, unsigned subject, double x, double y)
{
	char answer;

	dprintf(STDIN_FILENO, "%s %u %.8f %.8f\n", verb, subject, x, y);
	if (read(STDIN_FILENO, &answer, 1) != 1)
		abort();
}

static void point_at(WlcsPointer *self, wl_fixed_t x, wl_fixed_t y)
{
	ask("point", 0, wl_fixed_to_double(x), wl_fixed_to_double(y));
}

static void move_by(WlcsPointer *self, wl_fixed_t dx, wl_fixed_t dy)
{
	ask("move", 0, wl_fixed_to_double(dx), wl_fixed_to_double(dy));
}

static void press(WlcsPointer *self, int button) { ask("press", button, 0, 0); }
static void release(WlcsPointer *self, int button) { ask("release", button, 0, 0); }
static void unplug_pointer(WlcsPointer *self) {}

static WlcsPointer *plug_pointer(WlcsDisplayServer *self)
{
	static WlcsPointer pointer = {
		.version = 1,
		.move_absolute = point_at,
		.move_relative = move_by,
		.button_down = press,
		.button_up = release,
		.destroy = unplug_pointer,
	};

	return &pointer;
}

/* WLCS passes whole pixels here, although its header says wl_fixed_t. */
static void touch(WlcsTouch *self, int x, int y) { ask("touch", 0, x, y); }
static void slide(WlcsTouch *self, int x, int y) { ask("slide", 0, x, y); }
static void lift(WlcsTouch *self) { ask("lift", 0, 0, 0); }
static void unplug_finger(WlcsTouch *self) {}

static WlcsTouch *plug_finger(WlcsDisplayServer *self)
{
	static WlcsTouch finger = {
		.version = 1,
		.touch_down = touch,
		.touch_move = slide,
		.touch_up = lift,
		.destroy = unplug_finger,
	};

	return &finger;
}

/* The test's open connections. The module is also preloaded, so that it sees them come and go. */
static wl_display *clients[16];

static void replace_client(const wl_display *old, wl_display *new)
{
	for (size_t i = 0; i < sizeof(clients) / sizeof(*clients); i++) {
		if (clients[i] == old) {
			clients[i] = new;
			return;
		}
	}
	abort();
}

wl_display *wl_display_connect_to_fd(int fd)
{
	wl_display *(*real)(int) = dlsym(RTLD_NEXT, __func__);
	wl_display *client = real(fd);

	replace_client(NULL, client);
	return client;
}

void wl_display_disconnect(wl_display *client)
{
	void (*real)(wl_display *) = dlsym(RTLD_NEXT, __func__);

	replace_client(client, NULL);
	real(client);
}

static void place(WlcsDisplayServer *self, wl_display *client, wl_surface *surface, int x, int y)
{
	ask("place", wl_proxy_get_id((struct wl_proxy *)surface), x, y);
	/* The tests of text input count on an input method whose requests they have not sent. */
	for (size_t i = 0; i < sizeof(clients) / sizeof(*clients); i++) {
		if (clients[i] && clients[i] != client)
			wl_display_roundtrip(clients[i]);
	}
}

static int new_client(WlcsDisplayServer *self)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int client = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", getenv("WAYLAND_DISPLAY"));
	return connect(client, (struct sockaddr *)&address, sizeof(address)) ? -1 : client;
}

/* The compositor runs before and after the test. */
static void leave_running(WlcsDisplayServer *self) {}

static WlcsDisplayServer *find_compositor(int argc, const char **argv)
{
	static WlcsDisplayServer compositor = {
		.version = 1,
		.start = leave_running,
		.stop = leave_running,
		.create_client_socket = new_client,
		.position_window_absolute = place,
		.create_pointer = plug_pointer,
		.create_touch = plug_finger,
	};

	return &compositor;
}

const WlcsServerIntegration wlcs_server_integration = {
	.version = 1,
	.create_server = find_compositor,
	.destroy_server = leave_running,
};
