- name: Wait for /readyz
  ansible.builtin.uri:
    url: "{{ paxosd_scheme }}://{{ item }}/readyz"
    ca_path: "{{ paxosd_ca_file }}"
    use_proxy: false
    timeout: 2
  loop: "{{ paxosd_awaited | map(attribute='address') | list }}"
  register: paxosd_readiness
  until: paxosd_readiness.status | default(0) == 200
  retries: "{{ paxosd_ready_timeout | int // 2 }}"
  delay: 2
