paxosd_scheme: "{{ 'https' if paxosd_tls | bool else 'http' }}"

# Asks /readyz at the address that follows. Ansible 7's uri module cannot speak TLS
# on a host with Python 3.12 or later.
paxosd_health: >-
  {{ ['/usr/local/bin/paxosd', 'health'] + (['--tls-ca', '/etc/paxosd/ca.crt'] if paxosd_tls | bool else []) + ['--endpoints'] }}
paxosd_no_proxy: {NO_PROXY: "*"}

# Every node of the inventory, also under --limit. A role's defaults are not
# in hostvars, so those of paxosd_id, paxosd_address and paxosd_join recur here.
paxosd_nodes: >-
  {%- set nodes = [] -%}
  {%- for name in groups.paxosd -%}
  {%-   set host = hostvars[name] -%}
  {%-   set address = host.paxosd_address | default(host.ansible_host | default(name)) -%}
  {%-   set _ = nodes.append({
          'name': name,
          'id': host.paxosd_id | default(name),
          'address': ('[%s]:%s' if ':' in address else '%s:%s') | format(address, paxosd_port),
          'founder': not host.paxosd_join | default(false) | bool}) -%}
  {%- endfor -%}
  {{ nodes }}
paxosd_self: "{{ paxosd_nodes | selectattr('name', 'eq', inventory_hostname) | first }}"
paxosd_others: "{{ paxosd_nodes | rejectattr('name', 'eq', inventory_hostname) | list }}"

# Each file of /etc/paxosd, and its name in paxosd_secrets_dir.
paxosd_credentials: >-
  {{ {'secret': 'secret', 'token': 'token'} | combine(
     {'ca.crt': 'ca.crt', 'tls.crt': paxosd_id ~ '.crt', 'tls.key': paxosd_id ~ '.key'} if paxosd_tls | bool else {}) }}
paxosd_has_access: "{{ (paxosd_secrets_dir ~ '/access') is file }}"
