# Where the controller and the other workers reach each worker.
jepsen_controller_nodes: >-
  {%- set nodes = [] -%}
  {%- for name in groups.jepsen_workers -%}
  {%-   set _ = nodes.append(hostvars[name].jepsen_address | default(hostvars[name].ansible_host | default(name))) -%}
  {%- endfor -%}
  {{ nodes }}
jepsen_controller_source: "{{ ansible_facts.user_dir }}/paxosd-{{ jepsen_controller_commit.stdout }}"
