// One radio channel for several network interfaces. Packets of all stations take turns at one rate,
// and arrive after a delay, unless the queue was full or they are lost on the air.
//
// Usage: medium STATIONS BYTES_A_SECOND DELAY_SECONDS LOSS SEED
//
// It makes the tun devices gm-air1, gm-air2 and so on, which may then move to other namespaces, and
// prints a line. Station N gets the IPv4 packets whose destination ends in N. It runs until its
// standard input closes.
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define MOST_STATIONS 64
#define MTU 1500
#define IPV4_HEADER_BYTES 20
// A packet that would wait longer than this for its turn is dropped.
#define LONGEST_WAIT_SECONDS 0.1
// Waking for each packet would take too much processor time from what is measured.
#define TICK_NANOSECONDS 500000

struct packet {
  struct packet *next;
  double arrival;
  int station;
  ssize_t length;
  unsigned char bytes[MTU];
};

struct medium {
  double rate, delay, loss;
  double busy_until;
  // In the order of arrival.
  struct packet *first, *last;
  int stations;
  // Standard input, and then each station's device.
  struct pollfd files[1 + MOST_STATIONS];
};

static void fail(const char *what) {
  perror(what);
  exit(EXIT_FAILURE);
}

static double clock_seconds(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static int open_station(int station) {
  int device = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
  if (device < 0) fail("Cannot open /dev/net/tun");
  struct ifreq interface = {0};
  interface.ifr_flags = IFF_TUN | IFF_NO_PI;
  snprintf(interface.ifr_name, IFNAMSIZ, "gm-air%hhu", (unsigned char)station);
  if (ioctl(device, TUNSETIFF, &interface) < 0) fail("Cannot make a tun device");
  return device;
}

// Gives the packet its turn on the air. False if it will never arrive.
static int transmit(struct medium *medium, struct packet *packet, double now) {
  if (packet->length < IPV4_HEADER_BYTES || packet->bytes[0] >> 4 != 4) return 0;
  packet->station = packet->bytes[IPV4_HEADER_BYTES - 1];
  if (packet->station < 1 || packet->station > medium->stations) return 0;
  double start = medium->busy_until > now ? medium->busy_until : now;
  if (start > now + LONGEST_WAIT_SECONDS) return 0;
  medium->busy_until = start + (double)packet->length / medium->rate;
  packet->arrival = medium->busy_until + medium->delay;
  return drand48() >= medium->loss;
}

// Takes one packet from the station. False if it has none.
static int take(struct medium *medium, int station, double now) {
  struct packet *packet = malloc(sizeof *packet);
  if (!packet) fail("Cannot hold a packet");
  packet->next = NULL;
  packet->length = read(medium->files[station].fd, packet->bytes, MTU);
  int taken = packet->length > 0;
  if (transmit(medium, packet, now)) {
    if (medium->first) medium->last->next = packet;
    else medium->first = packet;
    medium->last = packet;
  } else {
    free(packet);
  }
  return taken;
}

// The stations that have packets take turns, so that a full queue does not favour the first.
static void collect(struct medium *medium, double now) {
  for (int more = 1; more;) {
    more = 0;
    for (int station = 1; station <= medium->stations; station++) {
      if (!medium->files[station].revents) continue;
      if (take(medium, station, now)) more = 1;
      else medium->files[station].revents = 0;
    }
  }
}

static void deliver(struct medium *medium, double now) {
  while (medium->first && medium->first->arrival <= now) {
    struct packet *packet = medium->first;
    medium->first = packet->next;
    // A station that is down misses the packet.
    ssize_t written = write(medium->files[packet->station].fd, packet->bytes, (size_t)packet->length);
    (void)written;
    free(packet);
  }
}

int main(int count, char **arguments) {
  struct medium medium = {.stations = count == 6 ? atoi(arguments[1]) : 0};
  if (medium.stations < 2 || medium.stations > MOST_STATIONS) {
    fprintf(stderr, "Usage: medium STATIONS BYTES_A_SECOND DELAY_SECONDS LOSS SEED, with 2 to %d stations\n",
            MOST_STATIONS);
    return EXIT_FAILURE;
  }
  medium.rate = atof(arguments[2]);
  medium.delay = atof(arguments[3]);
  medium.loss = atof(arguments[4]);
  srand48(atol(arguments[5]));
  for (int index = 0; index <= medium.stations; index++) {
    medium.files[index].fd = index == 0 ? STDIN_FILENO : open_station(index);
    medium.files[index].events = POLLIN;
  }
  printf("ready\n");
  fflush(stdout);

  const struct timespec tick = {.tv_nsec = TICK_NANOSECONDS};
  while (!medium.files[0].revents) {
    if (medium.first) nanosleep(&tick, NULL);
    poll(medium.files, 1 + (nfds_t)medium.stations, medium.first ? 0 : -1);
    double now = clock_seconds();
    collect(&medium, now);
    deliver(&medium, now);
  }
  return EXIT_SUCCESS;
}
