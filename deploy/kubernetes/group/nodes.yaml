# The three nodes of a group. Clients reach them through proxy.yaml.
# NOT RUN ON A CLUSTER: docs/kubernetes.md says what was checked instead.
# It needs an etcd, the image of deploy/Dockerfile, and the Secret stillcached-logins.
apiVersion: v1
kind: Service
metadata:
  name: stillcached-nodes
  labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
spec:
  clusterIP: None
  # Roles change sooner than readiness does. The other nodes and the proxy must be able to find a
  # new primary at once, even if it is not Ready yet.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
  ports:
    - {name: memcache, port: 11211, targetPort: memcache}
    - {name: metrics, port: 9150, targetPort: metrics}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stillcached
  labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
spec:
  replicas: 3
  serviceName: stillcached-nodes
  # After all nodes have stopped, the first may have to wait for the last, which was the primary.
  # Under OrderedReady that one would never be started. Updates still take one pod at a time.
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
      # At SIGTERM a primary hands over, within seconds, and then the pool is synced to its volume.
      # A kill during that sync loses no item, unless the machine then fails too.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 11211
        runAsGroup: 11211
        fsGroup: 11211
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
      containers:
        - name: stillcached
          image: stillcached:0.1.0
          # The image's entry point puts the pool in /var/lib/stillcached.
          args:
            - --memory-limit=1G
            - --threads=2
            # Room for the maxconn of both proxies, and of a third during their update.
            - --conn-limit=10000
            - --metrics=*:9150
            # Remove these two to serve without logins.
            - --auth-file=/etc/stillcached/logins
            - --enable-sasl
            # Put your own etcd here. The cluster's own is not for applications.
            - --etcd=http://etcd-0.etcd:2379,http://etcd-1.etcd:2379,http://etcd-2.etcd:2379
            # With the namespace in the name, two namespaces can share an etcd and stay two groups.
            - --group=$(NAMESPACE).stillcached
            - --advertise=$(POD_NAME).stillcached-nodes.$(NAMESPACE).svc:11211
            - --replication=sync
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
          ports:
            - {name: memcache, containerPort: 11211}
            - {name: metrics, containerPort: 9150}
          # /livez is 200 throughout a rebuild, however long, so there is no need for a startup probe.
          livenessProbe:
            httpGet: {path: /livez, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          # Ready means the primary, or a replica in sync. It routes no client. It tells an update or a
          # drain that this node could take over, so that the next one may be stopped.
          readinessProbe:
            exec: {command: [stillcached-ready, 127.0.0.1, "9150"]}
            # A new pod has a new address, and the cluster's DNS may give the old one for 30 seconds.
            # If the primary handed over to this pod before then, nobody would find it.
            initialDelaySeconds: 35
            periodSeconds: 2
            timeoutSeconds: 2
            successThreshold: 2
            failureThreshold: 1
          resources:
            # The pool's pages in the page cache count as the container's memory. So this is
            # --memory-limit, and 1 GiB for buffers and replication.
            requests: {cpu: "1", memory: 2Gi}
            # There is no limit on CPU, since a throttled replica falls out of sync.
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
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stillcached
  labels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: stillcached, app.kubernetes.io/component: node}
