# An agent on each node that has the label signfleet=agent.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: signfleet
  labels:
    app.kubernetes.io/name: signfleet
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: signfleet
  updateStrategy:
    type: RollingUpdate
    # Two agents cannot share a port or a state folder, so the old one goes first.
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: signfleet
    spec:
      nodeSelector:
        signfleet: agent
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        # The group of the node's serial devices: dialout on Debian.
        supplementalGroups: [20]
      initContainers:
        # The kubelet makes a hostPath as root, and fsGroup does not apply to one.
        - name: own-state
          image: busybox:1.37
          command: [chown, "65532:65532", /var/lib/signfleet]
          securityContext:
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL], add: [CHOWN]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/signfleet}
      containers:
        - name: signfleet
          image: signfleet
          env:
            - name: SIGNFLEET_AGENT
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
            - {name: SIGNFLEET_LOG_FORMAT, value: json}
          envFrom:
            # MQTT_USERNAME, MQTT_PASSWORD and HTTP_TOKEN
            - secretRef: {name: signfleet}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          resources:
            requests: {cpu: 20m, memory: 32Mi}
            limits: {memory: 256Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            readOnlyRootFilesystem: true
            # Without a device plugin, only a privileged container may open a node's device. If
            # every sign is on the network, remove this and the `dev` volume.
            privileged: true
          volumeMounts:
            - {name: inventory, mountPath: /etc/signfleet, readOnly: true}
            - {name: state, mountPath: /var/lib/signfleet}
            - {name: dev, mountPath: /host/dev}
      volumes:
        - name: inventory
          configMap: {name: signfleet}
        # What the signs hold, and their wear, belongs with the node that they are wired to.
        - name: state
          hostPath: {path: /var/lib/signfleet, type: DirectoryOrCreate}
        # The whole folder, so that an adapter which is plugged in again is seen.
        - name: dev
          hostPath: {path: /dev, type: Directory}
