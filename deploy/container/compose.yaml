# The service listens beyond the container's loopback, so it starts only once there is a token:
#   docker compose run --rm camlinkd token create admin --role admin --config /etc/camlinkd/camlinkd.toml
#   docker compose up -d
name: camlinkd
services:
  camlinkd:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    restart: unless-stopped
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports:
      # For the network, drop 127.0.0.1 here, and add the host's name or address to allowed_hosts.
      - "127.0.0.1:8420:8420"
    volumes:
      # The folder and not the file, or a reload would miss a file that an editor has replaced.
      - ./config:/etc/camlinkd:ro
      - data:/var/lib/camlinkd
    # For a serial port. The number is that of the host's group: getent group dialout
    # devices: ["/dev/camlink/inlet:/dev/camlink/inlet"]
    # group_add: ["20"]
volumes:
  data:
