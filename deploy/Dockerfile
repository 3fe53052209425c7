# Untested with Docker itself: it has only been built with Buildah, and its programs run in a chroot.
# From the top of the repository:
#   docker build -f deploy/Dockerfile -t stillcached .
#   docker run -d -p 127.0.0.1:11211:11211 -v stillcached:/var/lib/stillcached stillcached -m 1024
ARG BASE=debian:12-slim

FROM $BASE AS build
COPY . /source
RUN /source/dev package

FROM $BASE
COPY --from=build /source/build/package/stillcached_*.deb /tmp/
COPY deploy/container/ /usr/local/bin/
# The user has a fixed number, so that a volume fits every later image, and memcached's name too.
# Anybody may write to the folder, since OpenShift and `docker run --user` choose other numbers.
# The pool itself is for its owner alone.
RUN groupadd --gid 11211 stillcached \
    && for name in stillcached memcache; do \
         useradd --non-unique --uid 11211 --gid 11211 --no-create-home --shell /usr/sbin/nologin $name; \
       done \
    && install -d -o stillcached -g stillcached -m 0777 /var/lib/stillcached \
    && apt-get update -qq \
    && apt-get install -qq --yes --no-install-recommends /tmp/stillcached_*.deb \
    && rm -r /tmp/stillcached_*.deb /var/lib/apt/lists/*

USER 11211:11211
ENV STILLCACHED_LISTEN=*
VOLUME /var/lib/stillcached
EXPOSE 11211
# Further flags follow the image's name, with or without the word memcached before them.
ENTRYPOINT ["entrypoint"]
