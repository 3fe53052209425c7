# The Service for the clients of a group: stillcached:11211 reaches the primary, and 11212 the replicas.
# NOT RUN ON A CLUSTER: docs/kubernetes.md says what was checked instead.
#
# A Service can choose pods only by labels and readiness, and cannot close the connections to a
# primary that hangs. So it leads to HAProxy, which asks each node for its role.
apiVersion: v1
kind: Service
metadata:
  name: stillcached
  labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: proxy}
spec:
  selector: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: proxy}
  ports:
    - {name: memcache, port: 11211, targetPort: memcache}
    - {name: replicas, port: 11212, targetPort: replicas}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: stillcached-proxy
  labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: proxy}
data:
  # deploy/haproxy.cfg has the reasons for the times. After a change, restart the Deployment.
  haproxy.cfg: |
    global
        # Raise this together with the nodes' --conn-limit.
        maxconn 3000
        nbthread 2
        # Clients never close their idle connections, so a stop does not wait long for that.
        hard-stop-after 5s

    resolvers cluster
        parse-resolv-conf
        accepted_payload_size 8192
        # While the cluster's DNS fails, the nodes keep their last addresses.
        hold timeout 7d
        hold refused 7d
        hold other 7d

    defaults
        mode tcp
        timeout client 7d
        timeout server 7d
        option tcpka
        timeout connect 200ms
        retries 50
        option redispatch 1
        timeout check 500ms
        default-server inter 200ms fastinter 50ms downinter 100ms fall 3 rise 1 on-marked-down shutdown-sessions
        # The proxy starts even if no node has an address yet.
        default-server resolvers cluster resolve-prefer ipv4 init-addr none

    frontend reads_and_writes
        bind *:11211
        default_backend primary

    # These reads may lag behind the writes. While no replica is in sync, the primary takes them.
    frontend reads
        bind *:11212
        use_backend primary if { nbsrv(replicas) eq 0 }
        default_backend replicas

    # The proxy stays Ready during a failover, so that new connections wait and are not refused.
    frontend health
        mode http
        bind *:8404
        timeout client 5s
        monitor-uri /ready
        monitor fail if { nbsrv(nodes) eq 0 }

    # Each template has places for up to seven nodes, which it fills from the headless Service.
    backend primary
        option httpchk GET /primary
        http-check expect status 200
        # A node that has just appeared in DNS counts as up until its first check. These two lines
        # keep new connections with the node that took the last one, for as long as that is up.
        stick-table type integer size 1
        stick on int(1)
        server-template node 7 "$NODES:11211" check port 9150
        # Nothing listens here, so during a failover a connection is retried until there is a primary.
        server wait_for_primary 127.0.0.1:1 backup

    backend replicas
        balance leastconn
        option httpchk GET /replica
        http-check expect status 200
        server-template node 7 "$NODES:11211" check port 9150

    backend nodes
        server-template node 7 "$NODES:9150" check inter 1s
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stillcached-proxy
  labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: proxy}
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: proxy}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: proxy}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        runAsUser: 99
        runAsGroup: 99
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          # Only preferred, so that an update finds a place for its extra pod.
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: proxy}
      containers:
        - name: haproxy
          image: haproxy:2.6
          command: [haproxy, -W, -db, -f, /etc/haproxy/haproxy.cfg]
          env:
            - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            # HAProxy uses no search domains. Change this if the cluster's domain is another.
            - {name: NODES, value: stillcached-nodes.$(NAMESPACE).svc.cluster.local}
          ports:
            - {name: memcache, containerPort: 11211}
            - {name: replicas, containerPort: 11212}
            - {name: health, containerPort: 8404}
          livenessProbe:
            tcpSocket: {port: health}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /ready, port: health}
            # Until its first check, every node counts as the primary.
            initialDelaySeconds: 2
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            # New connections arrive until every machine has taken this pod out of the Service.
            preStop: {exec: {command: [sleep, "5"]}}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: configuration, mountPath: /etc/haproxy, readOnly: true}
      volumes:
        - name: configuration
          configMap: {name: stillcached-proxy}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stillcached-proxy
  labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: proxy}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: proxy}
