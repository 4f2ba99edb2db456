<?xml version='1.0' encoding='UTF-8'?>
<services>
  <service1>
    <group_id>1</group_id>
    <interval_duration>3</interval_duration>
    <interval_start>2</interval_start>
    <power>-3000</power>
    <price>0</price>
    <ramp>0</ramp>
    <service_name>peak</service_name>
    <service_type></service_type>
    <start_time>1570039200</start_time>
  </service1>
</services>
