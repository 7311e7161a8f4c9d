asyncapi: 3.0.0
info:
  title: camlinkd WebSockets
  version: 0.1.0
  description: >-
    A socket that is refused gets an HTTP answer with the same problem+json as the REST routes.
    Compression is never negotiated. A token goes in the Authorization header, the session's cookie, the
    subprotocols "camlinkd, bearer.TOKEN" or, if it is a viewer's, in ?token=.
    Close code 1008 means that it no longer gets in; 1012, that the client should reconnect.
servers:
  local: { host: "127.0.0.1:8420", protocol: ws }
channels:
  frames:
    address: /v1/cameras/{id}/frames
    description: One binary message a frame. It stays open while the camera is changed, stopped or offline.
    parameters:
      id: { description: The camera. }
    bindings:
      ws:
        query:
          type: object
          properties:
            format: { type: string, enum: [raw, jpeg], default: raw }
            mode:
              type: string
              enum: [latest, all]
              default: latest
              description: >-
                latest gives a slow client the newest frame. all queues 256 MiB or 8192 frames,
                and then drops the oldest.
            max_fps: { type: number, minimum: 0.001, description: The newest frame at no more than this rate. }
            max_width: { type: integer, minimum: 1, description: Shrink by a whole factor to this width or less. }
            roi: { type: string, description: "x,y,width,height in the frame, clipped to it, before shrinking." }
            window: { type: integer, minimum: 1, description: How many frames may be unanswered by an ack. }
            quality: { type: integer, minimum: 1, maximum: 100, default: 85, description: Of JPEG. }
            last:
              type: boolean
              default: false
              description: Begin with the frame that came last, which a triggered or stopped camera keeps.
        headers:
          type: object
          properties:
            Camlinkd-Shared-Memory:
              type: string
              description: >-
                Asks for frames in shared memory. If the answer has this header too, messages are as
                docs/shared-memory.md says.
    messages:
      frame: { $ref: "#/components/messages/frame" }
      ack: { $ref: "#/components/messages/ack" }
  events:
    address: /v1/events
    description: >-
      JSON text, beginning with a snapshot. The first events after one may repeat what it already shows.
      A new one comes when cameras are added or removed, and to a client that falls 1024 events behind.
    messages:
      snapshot: { $ref: "#/components/messages/snapshot" }
      state: { $ref: "#/components/messages/state" }
      features: { $ref: "#/components/messages/features" }
      stats: { $ref: "#/components/messages/stats" }
      job: { $ref: "#/components/messages/job" }
      drift: { $ref: "#/components/messages/drift" }
      versions: { $ref: "#/components/messages/versions" }
      assignment: { $ref: "#/components/messages/assignment" }
      profile: { $ref: "#/components/messages/profile" }
operations:
  sendFrames:
    action: send
    channel: { $ref: "#/channels/frames" }
    messages: [{ $ref: "#/channels/frames/messages/frame" }]
  receiveAcks:
    action: receive
    channel: { $ref: "#/channels/frames" }
    messages: [{ $ref: "#/channels/frames/messages/ack" }]
  sendEvents:
    action: send
    channel: { $ref: "#/channels/events" }
components:
  messages:
    frame:
      contentType: application/octet-stream
      description: >-
        A little-endian uint32 n; then n bytes of UTF-8 JSON (x-header), padded with spaces so that 4 + n divides
        by 8; then the payload. A raw payload is rows of uint8, or above Mono8 of little-endian uint16, in the
        camera's own counts.
      payload: { type: string, format: binary }
      x-header:
        type: object
        properties:
          camera: { type: string }
          seq: { type: integer, description: "Counts the grabber's frames, so any loss shows as a gap." }
          timestamp_ns: { type: integer, description: "When the frame was complete, since the Unix epoch." }
          width: { type: integer }
          height: { type: integer }
          pixel_format: { type: string, enum: [Mono8, Mono10, Mono12] }
          encoding: { type: string, enum: [raw, jpeg] }
          revision: { type: integer, description: Of the settings that stood when the exposure began. }
          settled: { type: boolean, description: False if the settings may have changed while it was taken. }
          partial: { type: boolean, description: A line-scan frame whose pulses stopped before it was full. }
          source:
            type: object
            description: The whole frame's size, and where this picture lies in it.
            properties:
              width: { type: integer }
              height: { type: integer }
              x: { type: integer }
              y: { type: integer }
              step: { type: integer }
    ack:
      contentType: text/plain
      description: Answers one frame. Any other message closes the socket with code 1008.
      payload: { type: string, const: ack }
    snapshot:
      contentType: application/json
      payload:
        type: object
        properties:
          type: { const: snapshot }
          cameras: { type: array, items: { $ref: "openapi.json#/components/schemas/CameraStatus" } }
    state:
      contentType: application/json
      payload:
        type: object
        properties:
          type: { const: state }
          camera: { type: string }
          state: { $ref: "openapi.json#/components/schemas/CameraStatus/properties/state" }
          reason: { type: [string, "null"] }
    features:
      contentType: application/json
      description: The values that have changed, whoever changed them. Ranges and choices may have moved with them.
      payload:
        type: object
        properties:
          type: { const: features }
          camera: { type: string }
          revision: { type: integer }
          values: { type: object, additionalProperties: { type: [number, string, boolean, "null"] } }
    stats:
      contentType: application/json
      description: Once a second for each camera.
      payload:
        type: object
        properties:
          type: { const: stats }
          camera: { type: string }
          link: { $ref: "openapi.json#/components/schemas/LinkStatus" }
          stream: { $ref: "openapi.json#/components/schemas/CameraStatus/properties/stream" }
          warnings: { $ref: "openapi.json#/components/schemas/CameraStatus/properties/warnings" }
    job:
      contentType: application/json
      description: When a job begins and ends, and up to five times a second between. Its result is at /v1/jobs/{id}.
      payload:
        type: object
        properties:
          type: { const: job }
          id: { type: string }
          kind: { type: string }
          camera: { type: [string, "null"] }
          state: { $ref: "openapi.json#/components/schemas/JobReport/properties/state" }
          progress: { type: number, minimum: 0, maximum: 1 }
          doing: { type: string }
          ok: { $ref: "openapi.json#/components/schemas/JobReport/properties/ok" }
    assignment:
      contentType: application/json
      description: A camera has been assigned another profile, or none.
      payload:
        type: object
        properties:
          type: { const: assignment }
          camera: { type: string }
          profile: { type: [string, "null"] }
    profile:
      contentType: application/json
      description: A profile has a new version, or with a null version has been deleted.
      payload:
        type: object
        properties:
          type: { const: profile }
          name: { type: string }
          version: { type: [integer, "null"] }
    drift:
      contentType: application/json
      description: All that now differs from the camera's profile. It is empty when the drift has gone.
      payload:
        type: object
        properties:
          type: { const: drift }
          camera: { type: string }
          features: { type: object, additionalProperties: { $ref: "openapi.json#/components/schemas/Deviation" } }
    versions:
      contentType: application/json
      description: >-
        All of a camera's versions, whenever a table, the user sets, the banks or the simulator's controls may have
        changed. A copy that was read with an earlier one is out of date.
      payload:
        type: object
        properties:
          type: { const: versions }
          camera: { type: string }
          versions: { $ref: "openapi.json#/components/schemas/CameraStatus/properties/versions" }
