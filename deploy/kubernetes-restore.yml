# Makes the volume of the pod in kubernetes.yml from its latest backup. The steps
# are in docs/backup.md. Give the image and the size that you have there.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  # The StatefulSet finds the claim of its first pod by this name.
  name: data-dexor-adapter-0
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 100Gi}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: dexor-adapter-restore
spec:
  template:
    spec:
      # Each try goes on where the last one stopped.
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: restore
          image: dexor-adapter
          args: [restore, --storage.path=/data, /etc/dexor-backups/backups.yml]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: backups, mountPath: /etc/dexor-backups}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: data-dexor-adapter-0}
        - name: backups
          secret: {secretName: dexor-backups}
