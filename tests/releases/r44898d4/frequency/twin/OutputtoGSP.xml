<?xml version='1.0' encoding='UTF-8'?>
<services>
  <service1>
    <group_id></group_id>
    <interval_duration>0</interval_duration>
    <interval_start>0</interval_start>
    <max_power>150000</max_power>
    <phase>A</phase>
    <power>0</power>
    <price>0</price>
    <ramp>0</ramp>
    <service_name>service1</service_name>
    <service_type>Feeder Head Band</service_type>
    <slope>-1000</slope>
    <start_time>1570039200</start_time>
  </service1>
  <service2>
    <group_id>1</group_id>
    <interval_duration>0</interval_duration>
    <interval_start>0</interval_start>
    <power>-20000</power>
    <price>0</price>
    <ramp>0</ramp>
    <service_name>AGC</service_name>
    <service_type>Regulation</service_type>
    <start_time>1570039200</start_time>
  </service2>
</services>
