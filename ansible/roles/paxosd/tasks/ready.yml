- name: Wait for /readyz
  ansible.builtin.command:
    argv: "{{ paxosd_health + [item] }}"
  environment: "{{ paxosd_no_proxy }}"
  loop: "{{ paxosd_awaited | map(attribute='address') | list }}"
  register: paxosd_readiness
  until: paxosd_readiness.rc == 0
  retries: "{{ paxosd_ready_timeout | int // 2 }}"
  delay: 2
  changed_when: false
