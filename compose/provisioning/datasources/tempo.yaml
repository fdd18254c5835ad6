apiVersion: 1

datasources:
  - name: Tempo
    # The dashboards name this uid.
    uid: tempo
    type: tempo
    access: proxy
    url: http://tempo:3200
    isDefault: true
    editable: false
