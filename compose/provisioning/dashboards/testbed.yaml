apiVersion: 1

providers:
  - name: testbed
    type: file
    options:
      path: /etc/testbed/dashboards
