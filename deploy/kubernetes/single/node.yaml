# One server, whose items outlive its pod. Clients use stillcached:11211.
# NOT RUN ON A CLUSTER: docs/kubernetes.md says what was checked instead.
# It needs the image of deploy/Dockerfile, and the Secret stillcached-logins.
#
# There is no disruption budget: with one pod, it could only block every drain or allow them all.
apiVersion: v1
kind: Service
metadata:
  name: stillcached
  labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
spec:
  selector: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
  ports:
    - {name: memcache, port: 11211, targetPort: memcache}
---
apiVersion: v1
kind: Service
metadata:
  name: stillcached-nodes
  labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
spec:
  clusterIP: None
  # So that /metrics can be read during a rebuild too.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
  ports:
    - {name: metrics, port: 9150, targetPort: metrics}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stillcached
  labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
spec:
  # More would be separate caches behind one address. For copies, use ../group.
  replicas: 1
  serviceName: stillcached-nodes
  # Under OrderedReady, a pod that a wrong flag keeps from starting is not replaced when the flag is fixed.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
    spec:
      automountServiceAccountToken: false
      # Otherwise each Service of the namespace would add variables, some of them under the prefixes
      # STILLCACHED_ and MEMCACHED_ from which the server takes settings.
      enableServiceLinks: false
      # At SIGTERM the pool is synced to its volume. A kill during that sync loses no item, unless
      # the machine then fails too.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 11211
        runAsGroup: 11211
        fsGroup: 11211
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: stillcached
          image: stillcached:0.1.0
          # The image's entry point puts the pool in /var/lib/stillcached.
          args:
            - --memory-limit=1G
            - --threads=2
            - --conn-limit=10000
            - --metrics=*:9150
            # Remove these two to serve without logins.
            - --auth-file=/etc/stillcached/logins
            - --enable-sasl
          ports:
            - {name: memcache, containerPort: 11211}
            - {name: metrics, containerPort: 9150}
          # /livez is 200 throughout a rebuild, however long, so there is no need for a startup probe.
          livenessProbe:
            httpGet: {path: /livez, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          readinessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          resources:
            # The pool's pages in the page cache count as the container's memory. So this is
            # --memory-limit, and 1 GiB for buffers.
            requests: {cpu: "1", memory: 2Gi}
            # There is no limit on CPU, since throttling makes every request wait.
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: pool, mountPath: /var/lib/stillcached}
            - {name: logins, mountPath: /etc/stillcached, readOnly: true}
      volumes:
        - name: logins
          secret: {secretName: stillcached-logins, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: pool
      spec:
        accessModes: [ReadWriteOnce]
        # A change of --memory-limit needs room for the old pool and the new. This allows for doubling it.
        resources: {requests: {storage: 4Gi}}
