# One node. Push the image from "make image" to your registry and name it below.
# Prometheus writes to http://dexor-adapter:9201/api/v1/write.
apiVersion: v1
kind: ConfigMap
metadata:
  name: dexor-adapter
data:
  config.yml: |
    retention:
      size: 80GiB
---
apiVersion: v1
kind: Service
metadata:
  name: dexor-adapter
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: dexor-adapter
  ports:
    - {name: http, port: 9201, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dexor-adapter
spec:
  serviceName: dexor-adapter
  # Replicas share nothing: each needs its own remote_write. See docs/scaling.md.
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: dexor-adapter
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dexor-adapter
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dexor-adapter
          image: dexor-adapter
          args: [--config.file=/etc/dexor-adapter/config.yml, --storage.path=/data]
          ports:
            - {name: http, containerPort: 9201}
            - {name: health, containerPort: 9202}
          livenessProbe:
            httpGet: {path: /-/healthy, port: health}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /-/ready, port: health}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/dexor-adapter}
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            - {name: backups, mountPath: /etc/dexor-backups}
      volumes:
        - name: config
          configMap: {name: dexor-adapter}
        # For the commands that "kubectl exec" runs, such as import.
        - name: tmp
          emptyDir: {}
        # The file that describes the bucket for backups. See docs/backup.md.
        - name: backups
          secret: {secretName: dexor-backups, optional: true}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
